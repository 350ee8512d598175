"""Train, explain and deploy ERP decoders for people they have never seen.

The names in `__all__` are the public interface. They load on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from erp_lightning.fingerprints import loading
from erp_lightning.version import __version__ as __version__

if TYPE_CHECKING:
    from erp_lightning.api import estimate, export, train, write_report
    from erp_lightning.data.datamodule import ERPDataModule
    from erp_lightning.data.folds.fold import FoldInfo
    from erp_lightning.data.in_memory import trials_from_arrays, trials_from_epochs
    from erp_lightning.data.preprocessing.settings import Preprocessing
    from erp_lightning.data.readers.signal_tables.layout import TableLayout
    from erp_lightning.data.readers.trial_logs import TrialLog
    from erp_lightning.data.recording import Recording, Source
    from erp_lightning.data.speller import Layout
    from erp_lightning.data.trials import Trials
    from erp_lightning.deploy.decoder import Decoder, load_decoder
    from erp_lightning.errors import InputError, JobsFailed
    from erp_lightning.models.core.adapter import Classical
    from erp_lightning.models.core.network import Network
    from erp_lightning.runs.run import Run, load_run
    from erp_lightning.scikit.estimator import as_estimator
    from erp_lightning.spelling.selector import Selector

loading.watch_imports()

_HOMES = {
    "train": "api",
    "write_report": "api",
    "export": "api",
    "estimate": "api",
    "as_estimator": "scikit.estimator",
    "load_decoder": "deploy.decoder",
    "Decoder": "deploy.decoder",
    "load_run": "runs.run",
    "Run": "runs.run",
    "Layout": "data.speller",
    "Selector": "spelling.selector",
    "Trials": "data.trials",
    "trials_from_arrays": "data.in_memory",
    "trials_from_epochs": "data.in_memory",
    "Preprocessing": "data.preprocessing.settings",
    "TableLayout": "data.readers.signal_tables.layout",
    "TrialLog": "data.readers.trial_logs",
    "ERPDataModule": "data.datamodule",
    "Source": "data.recording",
    "Recording": "data.recording",
    "Network": "models.core.network",
    "Classical": "models.core.adapter",
    "FoldInfo": "data.folds.fold",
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
    "Layout",
    "Network",
    "Preprocessing",
    "Recording",
    "Run",
    "Selector",
    "Source",
    "TableLayout",
    "TrialLog",
    "Trials",
    "as_estimator",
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
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    # The datasets, protocols and models that `class_path` can name are public under the same names.
    if name[0].isupper() and (module := importlib.import_module(f"{__name__}.catalog").home_of(name)):
        return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
