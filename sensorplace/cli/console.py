"""How the command talks: results on standard output; warnings, errors and progress on standard error."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

from sensorplace.core.support.launch import is_first_process
from sensorplace.core.support.progress import Display, bars, displayed
from sensorplace.errors import SensorPlaceWarning

T = TypeVar("T")
_shown: list[str] = []


def say(text: object) -> None:
    if is_first_process():
        print(text)


def complain(text: str) -> None:
    print(f"sensorplace: {text}", file=sys.stderr)


def warnings_shown() -> list[str]:
    """The warnings that this command has shown so far."""
    return list(_shown)


def tolerate_any_encoding() -> None:
    """Redirected on Windows, the output is in a code page that lacks some of our characters. Those become "?"."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="replace")


@contextmanager
def console() -> Iterator[None]:
    """Show progress, and each of the library's warnings once, as a plain line."""
    _shown.clear()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in _shown:
            _shown.append(str(message))
            if is_first_process():
                complain(f"warning: {message}")

    with warnings.catch_warnings(), displayed(_display()), _tidy_on_termination():
        warnings.simplefilter("always", SensorPlaceWarning)
        warnings.showwarning = show
        yield


def _display() -> Display | None:
    if not is_first_process():
        return None
    if os.environ.get("SENSORPLACE_PROGRESS") == "lines":
        return _lines
    return bars if sys.stderr.isatty() else None


def _lines(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    """Progress for another program to read."""
    total = total or (len(items) if isinstance(items, Sized) else None)
    for done, item in enumerate(items):
        print(f"progress: {label} {done}/{total or done + 1}", file=sys.stderr, flush=True)
        yield item


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Turn the signal that schedulers and torchrun send into an exit, so that staged files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
