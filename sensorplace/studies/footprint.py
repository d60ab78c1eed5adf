"""Decide, before any work, how a run can stay under `--memory`."""

from argparse import Namespace

from sensorplace.cli.console import complain, processes
from sensorplace.core.support.memory import in_use, in_words, peak
from sensorplace.errors import SensorPlaceError
from sensorplace.io.describe import describe
from sensorplace.io.partial import converted
from sensorplace.io.read import Options
from sensorplace.studies.data import one_or_all, read_options
from sensorplace.studies.sizing import MOST

# Upper estimates, in bytes, from measured runs: the blocks and the search's matrix; the drawn sites' histories;
# the mesh, the (n,) vectors and the writers' copies; and the report.
_FIXED, _EACH_STEP, _EACH_SITE = 310e6, 70e3, 300
_REPORT, _REPORT_EACH_SITE = 50e6, 400
# Entropy and mutual information keep one and two rows of the covariance for each sensor, and copy them to grow.
_EACH_SENSOR_AND_SITE = {"variance": 0, "entropy": 20}
_OTHERWISE = 40
# In memory, the model keeps a copy of the training snapshots, and a region one of all of them.
_COPIES = 2


def must_stream(args: Namespace) -> bool:
    """Whether the snapshots have to stay on disk. A limit that even this would not keep is refused."""
    if args.memory is None:
        return False
    source, options = one_or_all(args.input), read_options(args)
    series = converted(source, Options(**options))
    if series:
        (steps, sites), size = series.shape, series.shape[0] * series.shape[1] * series.dtype.itemsize
    else:
        found = describe(source, **options)
        wanted = [field for field in found.fields if not args.field or field.name in args.field]
        steps, sites, size = found.steps, sum(field.sites for field in wanted), sum(field.memory for field in wanted)
    k = args.k or MOST
    # The variance is searched on a square of 64 sites for each sensor, up to 8,192.
    rows = _EACH_SENSOR_AND_SITE.get(args.criterion, _OTHERWISE) * k * sites / processes() + 8 * min(64 * k, 8192) ** 2
    report = 0 if args.no_report else _REPORT + _REPORT_EACH_SITE * sites
    streamed = in_use() + _FIXED + _EACH_STEP * steps + _EACH_SITE * sites + rows + report
    loaded = streamed + _COPIES * size / processes()
    if loaded <= args.memory:
        return False
    if series and streamed <= args.memory:
        return True
    advice = f"it needs {in_words(streamed)} with the snapshots streamed"
    if not series:
        advice = f"it needs {in_words(loaded)}, or {in_words(streamed)} on a file from `sensorplace convert`"
    raise SensorPlaceError(f"This run cannot stay under --memory {in_words(args.memory)}: {advice}.")


def check_peak(args: Namespace) -> None:
    """The plan rests on estimates, so say if they were wrong."""
    if args.memory is not None and peak() > args.memory:
        complain(f"warning: The run peaked at {in_words(peak())}, above --memory {in_words(args.memory)}.")
