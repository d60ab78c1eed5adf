"""Where to put k sensors.

Names load on first use, so that importing the package, and asking the command for help, is instant.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "SensorPlaceError": "errors",
    "SensorPlaceWarning": "errors",
    "show_progress": "core.support.progress",
    "Sites": "core.sites",
    "Snapshots": "core.snapshots",
    "Design": "core.design",
    "Model": "models.model",
    "Ensemble": "models.ensemble",
    "Prediction": "models.prediction",
    "Evaluation": "models.evaluation",
    "Comparison": "studies.comparison",
    "Reconstruction": "models.reconstruction",
    "Description": "io.describe",
    "fit": "fitting",
    "Costs": "search.rules.costs",
    "Quota": "search.rules.quotas",
    "Transform": "models.transforms",
    "place": "search.place",
    "score": "search.place",
    "evaluate": "models.evaluation",
    "error_curve": "models.evaluation",
    "compare": "studies.comparison",
    "fewest_sensors": "studies.sizing",
    "reconstruct": "models.reconstruction",
    "read": "io.read",
    "read_sites": "io.read",
    "stream": "io.partial",
    "read_slice": "io.partial",
    "describe": "io.describe",
    "convert": "io.store.convert",
    "write": "io.write",
    "save": "io.store.model_file",
    "load": "io.store.model_file",
    "load_transform": "io.store.model_file",
}
_NAMESPACES = ("regions", "kernels", "fitting", "criteria", "search", "survey", "network", "plot")

__all__ = [*_HOMES, *_NAMESPACES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _NAMESPACES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
