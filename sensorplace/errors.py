"""All that the library raises or warns about its input."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from sensorplace.notes import Note


class SensorPlaceError(Exception):
    """The input cannot give a right answer. The message names the cause, and what to do."""


class ReadError(SensorPlaceError):
    """A file is missing, damaged or ambiguous, or lacks what was asked for."""


class NoRoomError(SensorPlaceError):
    """The constraints leave fewer places than were asked for. `fitted` is how many there were."""

    def __init__(self, message: str, fitted: int = 0) -> None:
        super().__init__(message)
        self.fitted = fitted


class SensorPlaceWarning(UserWarning):
    """The answer stands, but something about the input deserves a look."""


_collected: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


def warn(message: str) -> Note:
    """Issue a `SensorPlaceWarning` at the user's own line, and return it as a note to keep."""
    note = Note(message, "warning")
    if (collected := _collected.get()) is not None:
        collected.append(note)
    warnings.warn(message, SensorPlaceWarning, stacklevel=_users_level())
    return note


@contextmanager
def collected_warnings() -> Iterator[list[Note]]:
    """A list that gains each warning issued within this block. They are issued all the same."""
    collected: list[Note] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def quiet() -> Iterator[None]:
    """Within this block our warnings are neither issued nor kept."""
    with collected_warnings(), warnings.catch_warnings():
        warnings.simplefilter("ignore", SensorPlaceWarning)
        yield


def _users_level() -> int:
    """The stack level, from this function's caller, of the line that called the outermost frame of ours."""
    package = f"{Path(__file__).parent}{os.sep}"
    frame = inspect.currentframe()
    level = outside = 0
    while frame is not None:
        name = frame.f_code.co_filename
        # torch's no_grad may stand between the user and us.
        if name.startswith(package) or (level == outside and name.endswith("_contextlib.py")):
            outside = level + 1
        frame = frame.f_back
        level += 1
    return outside
