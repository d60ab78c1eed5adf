"""All that the library raises or warns about its input."""

import inspect
import os
import warnings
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


def warn(message: str) -> Note:
    """Issue a `SensorPlaceWarning` at the user's own line, and return its text to keep among the notes."""
    package, frame, level, outside = f"{Path(__file__).parent}{os.sep}", inspect.currentframe(), 1, 1
    # The user's line is the one that called the outermost frame of ours, perhaps through torch's no_grad.
    while frame is not None:
        name = frame.f_code.co_filename
        if name.startswith(package) or (level == outside and name.endswith("_contextlib.py")):
            outside = level + 1
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SensorPlaceWarning, stacklevel=outside)
    return Note(message, "warning")
