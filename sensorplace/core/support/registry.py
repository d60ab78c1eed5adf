"""Kernels, methods, criteria and searches go by name, or as objects that carry their options."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import TypeVar

from sensorplace.errors import SensorPlaceError

T = TypeVar("T")


def resolve(choice: object, named: Mapping[str, Callable[[], T]], base: type, what: str) -> T:
    """The object that a name stands for, or the object itself if it is of the right kind."""
    if isinstance(choice, base):
        return choice  # type: ignore[return-value]
    if isinstance(choice, str) and choice in named:
        return named[choice]()
    if isinstance(choice, type) and issubclass(choice, base):
        raise SensorPlaceError(f"{choice.__name__} is a class. Give an object of it: {choice.__name__}().")
    if not isinstance(choice, str):
        raise SensorPlaceError(
            f"A {type(choice).__name__} is not a {what}. Give one of {', '.join(named)}, or an object."
        )
    close = get_close_matches(choice.lower(), named, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise SensorPlaceError(f"There is no {what} {choice!r}.{hint} The names are {', '.join(named)}.")
