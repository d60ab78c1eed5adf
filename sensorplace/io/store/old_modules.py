"""Let pickle find the modules of release 0.1.0 that have moved since. Importing this costs nothing.

That release advised `torch.save` for a model too large for `save`, and a pickle names each class by its module.
"""

import re
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = re.compile(r"sensorplace\.(model|ensemble|sites|shard|criteria\.parameters|covariance(\.\w+)?)")


class _Finder:
    """The last of `sys.meta_path`, so that it is asked only for modules that do not exist."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not _MOVED.fullmatch(name):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own way will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _stand_in


def _stand_in(name: str) -> Any:
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(f"{name} is no class of release 0.1.0.")
    return import_module("sensorplace.io.store.old_pickles").stand_in(name)


def install() -> None:
    """From now on, the old modules can be imported."""
    sys.meta_path.append(_Finder())
