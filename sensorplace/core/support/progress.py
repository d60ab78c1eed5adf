"""Progress bars, which stay hidden unless the caller asks for them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# Passes a loop's items through, given its label and its length, and shows how far it has come.
Display = Callable[[Iterable, str, int | None], Iterable]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Within this block, long steps draw progress bars on standard error."""
    with displayed(bars):
        yield


@contextmanager
def displayed(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Pass the items through, behind a bar if bars are shown and the loop lasts."""
    display = _display.get()
    return items if display is None else display(items, label, total)


def bars(items: Iterable[T], label: str, total: int | None) -> Iterable[T]:
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False, delay=0.3, dynamic_ncols=True)
