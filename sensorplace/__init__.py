"""Where to put k sensors.

Names load on first use, so that importing the package, and asking the command for help, is instant.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "SensorPlaceError": "errors",
    "SensorPlaceWarning": "errors",
    "show_progress": "progress",
    "Sites": "sites",
    "Snapshots": "snapshots",
    "Design": "design",
    "Model": "model",
    "Ensemble": "ensemble",
    "Prediction": "prediction",
    "Evaluation": "evaluation",
    "Comparison": "comparison",
    "Reconstruction": "reconstruction",
    "Description": "io.describe",
    "fit": "fitting",
    "Costs": "costs",
    "Quota": "quotas",
    "Transform": "transforms",
    "place": "placement",
    "score": "placement",
    "evaluate": "evaluation",
    "error_curve": "evaluation",
    "compare": "comparison",
    "fewest_sensors": "sizing",
    "reconstruct": "reconstruction",
    "read": "io.read",
    "read_sites": "io.read",
    "stream": "io.partial",
    "read_slice": "io.partial",
    "describe": "io.describe",
    "convert": "io.convert",
    "write": "io.write",
    "save": "io.model_file",
    "load": "io.model_file",
    "load_transform": "io.model_file",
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
