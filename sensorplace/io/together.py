"""Writing under several processes: the first one writes, and all succeed or all fail."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sensorplace.core.sites import Sites
from sensorplace.errors import SensorPlaceError
from sensorplace.io.atomic import staged


def is_writer(sites: Sites) -> bool:
    """Whether this process holds the first of the sites, and with it their mesh."""
    return sites.shard.start == 0


@contextmanager
def together(sites: Sites) -> Iterator[None]:
    """A block that every process leaves at once. If one of them meets a `SensorPlaceError` in it, all raise that."""
    device = sites.points.device
    try:
        yield
    except SensorPlaceError as error:
        sites.shard.join_text([str(error)], device)
        raise
    failures = sites.shard.join_text([], device)
    if failures:
        raise SensorPlaceError(failures[0])


@contextmanager
def staged_together(folder: Path, sites: Sites, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """`staged`, for every process to enter. Only the one that `is_writer` may write into the path that it gives.

    Within the block, make the calls that all the processes share, such as `save`, before any that could fail in one.
    """
    with ExitStack() as stack:
        scratch = folder
        with together(sites):
            if is_writer(sites):
                scratch = stack.enter_context(staged(folder, inputs))
        with together(sites), stack.pop_all():
            yield scratch
