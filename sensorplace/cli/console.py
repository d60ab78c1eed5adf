"""How the command talks: results on standard output; warnings, errors and progress on standard error."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

from sensorplace.core.support.progress import bars, displayed
from sensorplace.errors import SensorPlaceWarning

T = TypeVar("T")


def processes() -> int:
    """How many processes torchrun started."""
    return int(os.environ.get("WORLD_SIZE", "1"))


def is_first() -> bool:
    """Whether this is the process that speaks and writes."""
    return processes() == 1 or os.environ.get("RANK", "0") == "0"


def say(text: object) -> None:
    if is_first():
        encoding = sys.stdout.encoding or "utf-8"
        print(str(text).encode(encoding, "replace").decode(encoding))


def complain(text: str) -> None:
    print(f"sensorplace: {text}", file=sys.stderr)


@contextmanager
def console() -> Iterator[list[str]]:
    """Show progress, and each of the library's warnings once, as a plain line. Gives the list of those warnings."""
    seen: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            if is_first():
                complain(f"warning: {message}")

    display = _lines if os.environ.get("SENSORPLACE_PROGRESS") == "lines" else bars if sys.stderr.isatty() else None
    with warnings.catch_warnings(), displayed(display if is_first() else None), _tidy_on_termination():
        warnings.simplefilter("always", SensorPlaceWarning)
        warnings.showwarning = show
        yield seen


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
