"""The whole job of setting criteria, covariances and layouts side by side."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.spelling import option
from sensorplace.studies.comparison import compare
from sensorplace.studies.contest import Contest, Entry
from sensorplace.studies.job import job
from sensorplace.studies.result import Result
from sensorplace.studies.setup import siting
from sensorplace.studies.setup.data import read_data
from sensorplace.studies.setup.learning import device, standardisation, stated_noise
from sensorplace.studies.setup.narrowing import narrowed
from sensorplace.studies.setup.options import ComparisonOptions, Options
from sensorplace.studies.setup.provenance import without_folders
from sensorplace.studies.setup.values import is_given, listed
from sensorplace.studies.trial import Trial


@job(ComparisonOptions)
def comparison_study(options: Options) -> Result:
    """What `sensorplace compare` does: `compare` on a source, with its table in `Result.comparison`.

    The source and the keywords are as for `study`. The result's model and design are those of the table's first row.

    Args:
        k: how many new sensors. By default, as many as the first layout has.
        kernel, criterion: a list of each.
        layout: your own sensors: a list of tables, or a dict of tables, masks or indices by name.
    """
    if options.k is None and not is_given(options.layout):
        raise SensorPlaceError(f"Say how many sensors to place, with {option('k')} or {option('layout')}.")
    data = read_data(options)
    if data.test is None:
        raise SensorPlaceError(f"A comparison needs held-out snapshots. {data.why_untested}")
    options = narrowed(options, data.region)
    train = data.train
    test = data.test
    sites = data.train.sites
    sites.require_whole("A comparison")
    layouts = _layouts(options, sites)
    noise = stated_noise(options, sites)
    places = siting.places(options, sites)
    remarks: list[str] = [*siting.without_closed(options, data, places)]
    # Every covariance must be judged on the same scale, so this comes from the snapshots and not from a model.
    if scales := standardisation(options, train):
        train = scales.apply(train)
        test = scales.apply(test)
        noise = None if noise is None else noise * scales.factors(sites) ** 2
        remarks.append("Each field was standardised and weighted first.")

    found = compare(
        train,
        test,
        len(next(iter(layouts.values()))) if options.k is None else options.k,
        kernels=listed(options.kernel) or None,
        criteria=listed(options.criterion) or None,
        layouts=layouts,
        search=options.search,
        noise=noise,
        device=device(options),
        seed=options.seed,
        **places,
    )
    estimator = Contest(found.model, train, test, seed=options.seed).estimator(found.design)
    return Result(
        model=found.model,
        design=found.design,
        estimator=estimator,
        comparison=found,
        trial=Trial(found.model, found.design, test, estimator, train),
        rivals=found.entries,
        remarks=(*remarks, *_untested(found.entries, test)),
    )


def _layouts(options: Options, sites: Sites) -> dict[str, Tensor]:
    named = options.layout
    if not isinstance(named, Mapping):
        named = {without_folders(str(path)): path for path in listed(named)}
    found = {name: siting.located(options, given, sites, "layout") for name, given in named.items()}
    return {name: sensors for name, sensors in found.items() if sensors is not None}


def _untested(entries: Sequence[Entry], test: Snapshots) -> list[str]:
    """A note on the layouts that use sites with no held-out readings, since their errors look worse than they are."""
    unread = test.values.isnan().all(0)
    layouts = dict.fromkeys(entry.layout for entry in entries if unread[entry.sensors.to(unread.device)].any())
    if not layouts:
        return []
    remedy = f"To compare on equal terms, list the sites that have readings in {option('candidates')}."
    return [f"Sensors with no held-out readings earn no credit, which counts against: {', '.join(layouts)}. {remedy}"]
