"""Decide, before any work, how a study can stay under its limit on memory."""

from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.launch import process_count
from sensorplace.core.support.memory import in_use, in_words, peak
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io.describe import describe
from sensorplace.io.options import Options as Reading
from sensorplace.io.partial import converted
from sensorplace.spelling import option
from sensorplace.studies.setup.inputs import lone, reading
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.values import listed, size_in_bytes
from sensorplace.studies.sizing import MOST

# Upper estimates, in bytes, from measured runs.
# The blocks of work, and the search's matrix.
_FIXED = 310e6
# The histories of the sites that are drawn for the fit and the search.
_EACH_STEP = 70e3
# The mesh, the (n,) vectors and the writers' copies.
_EACH_SITE = 300
_REPORT = 50e6
_REPORT_EACH_SITE = 400
# Entropy keeps one row of the covariance for each sensor, and copies them to grow. Mutual information keeps two.
_EACH_SENSOR_AND_SITE = {"variance": 0, "entropy": 20}
_OTHERWISE = 40
# In memory, the model keeps a copy of the training snapshots, and a region one of all of them.
_COPIES = 2


def limit(options: Options) -> int | None:
    """The most bytes that the study may hold."""
    return None if options.memory is None else size_in_bytes(options.memory, "memory")


def must_stream(options: Options) -> bool:
    """Whether the snapshots have to stay on disk. A limit that even this would not keep is refused."""
    most = limit(options)
    if most is None or isinstance(options.source, Snapshots):
        return False
    source = lone(options.source)
    series = converted(source, Reading(**reading(options)))
    if series:
        steps, sites = series.shape
        size = steps * sites * series.dtype.itemsize
    else:
        found = describe(source, **reading(options))
        wanted = [field for field in found.fields if not options.field or field.name in listed(options.field)]
        steps = found.steps
        sites = sum(field.sites for field in wanted)
        size = sum(field.memory for field in wanted)

    streamed = _working_memory(options, steps, sites)
    loaded = streamed + _COPIES * size / process_count()
    if loaded <= most:
        return False
    if series and streamed <= most:
        return True
    if series:
        advice = f"it needs {in_words(streamed)} with the snapshots streamed"
    else:
        advice = f"it needs {in_words(loaded)}, or {in_words(streamed)} on a file from `sensorplace convert`"
    raise SensorPlaceError(f"This run cannot stay under {option('memory', in_words(most))}: {advice}.")


def check_peak(options: Options) -> None:
    """The plan rests on estimates, so say if they were wrong."""
    most = limit(options)
    if most is not None and peak() > most:
        warn(f"The run peaked at {in_words(peak())}, above {option('memory', in_words(most))}.")


def _working_memory(options: Options, steps: int, sites: int) -> float:
    """The bytes that the study needs beside the snapshots themselves."""
    k = options.k or MOST
    name = getattr(options.criterion, "name", options.criterion)
    rows = _EACH_SENSOR_AND_SITE.get(name, _OTHERWISE) * k * sites / process_count()
    # The variance is searched on a square of 64 sites for each sensor, up to 8,192.
    square = 8 * min(64 * k, 8192) ** 2
    report = 0 if options.no_report else _REPORT + _REPORT_EACH_SITE * sites
    return in_use() + _FIXED + _EACH_STEP * steps + _EACH_SITE * sites + rows + square + report
