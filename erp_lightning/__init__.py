"""Train, explain and deploy ERP decoders for people they have never seen.

The names in `__all__` are the public interface. They load on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from erp_lightning.api import estimate, export, train, write_report
    from erp_lightning.data.datamodule import ERPDataModule
    from erp_lightning.data.fold import FoldInfo
    from erp_lightning.data.in_memory import trials_from_arrays, trials_from_epochs
    from erp_lightning.data.preprocessing import Preprocessing
    from erp_lightning.data.recording import Recording, Source
    from erp_lightning.data.trials import Trials
    from erp_lightning.deploy.decoder import Decoder, load_decoder
    from erp_lightning.errors import InputError, JobsFailed
    from erp_lightning.models.adapter import Classical
    from erp_lightning.models.network import Network
    from erp_lightning.training.run import Run, load_run

__version__ = "0.1.0"

_HOMES = {
    "train": "api",
    "write_report": "api",
    "export": "api",
    "estimate": "api",
    "load_decoder": "deploy.decoder",
    "Decoder": "deploy.decoder",
    "load_run": "training.run",
    "Run": "training.run",
    "Trials": "data.trials",
    "trials_from_arrays": "data.in_memory",
    "trials_from_epochs": "data.in_memory",
    "Preprocessing": "data.preprocessing",
    "ERPDataModule": "data.datamodule",
    "Source": "data.recording",
    "Recording": "data.recording",
    "Network": "models.network",
    "Classical": "models.adapter",
    "FoldInfo": "data.fold",
    "InputError": "errors",
    "JobsFailed": "errors",
}
__all__ = [
    "Classical",
    "Decoder",
    "ERPDataModule",
    "FoldInfo",
    "InputError",
    "JobsFailed",
    "Network",
    "Preprocessing",
    "Recording",
    "Run",
    "Source",
    "Trials",
    "estimate",
    "export",
    "load_decoder",
    "load_run",
    "train",
    "trials_from_arrays",
    "trials_from_epochs",
    "write_report",
]


def __getattr__(name: str) -> Any:
    catalog = importlib.import_module("erp_lightning.catalog")

    # The datasets, protocols and models that `class_path` can name are public under the same names.
    homes = {key: f"{__name__}.{module}" for key, module in _HOMES.items()}
    for section in ("data", "protocol", "model") if name not in homes and name[0].isupper() else ():
        homes |= {key: shipped.module for key, shipped in catalog.classes(section).items()}
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(homes[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
