"""braindecode imports torchaudio, which may not load beside PyTorch's CPU build. Its ERP models do not use it."""

import sys
import types
from importlib.machinery import ModuleSpec


def stand_in_for_torchaudio():
    for name in ("torchaudio", "torchaudio.functional", "torchaudio.transforms"):
        module = sys.modules[name] = types.ModuleType(name)
        module.__getattr__ = lambda wanted: object if wanted[0] != "_" else getattr(object(), wanted)
        module.__spec__ = ModuleSpec(name, None)
        setattr(sys.modules["torchaudio"], name.rpartition(".")[2], module)
