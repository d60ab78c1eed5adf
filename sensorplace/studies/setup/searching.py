"""From the options to a criterion and a search."""

from dataclasses import replace
from typing import Any

from sensorplace import criteria, search
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.registry import resolve
from sensorplace.criteria.exceedance import exceedance
from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables.options import is_in_memory
from sensorplace.search.continuous.objective import require_gradients
from sensorplace.spelling import option
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.values import is_given, is_path, tuned


def searching(options: Options, readings: Snapshots | None = None) -> dict[str, Any]:
    """The criterion, the search and the seed, as keywords of `place`. A limit is compared with `readings`."""
    criterion = _criterion(options, readings)
    if options.refine:
        require_gradients(criterion)
        if is_path(options.candidates) or is_in_memory(options.candidates):
            raise SensorPlaceError(
                f"{option('refine')} would move the sensors off the points in {option('candidates')}. Leave one out."
            )
    return {"criterion": criterion, "search": search_of(options), "seed": options.seed}


def require_size(options: Options) -> None:
    """Refuse a study that nothing would tell when to stop."""
    if any(map(is_given, (options.k, options.budget, options.cost_weight, options.target_error))):
        return
    priced = f"{option('cost')} with {option('budget')} or {option('cost_weight')}"
    raise SensorPlaceError(f"Say how many sensors to place: give {option('k')}, or {priced}.")


def _criterion(options: Options, readings: Snapshots | None) -> Any:
    criterion: Any = resolve(options.criterion, criteria.NAMED, criteria.Criterion, "criterion")
    if options.neighbours is not None or options.epsilon is not None:
        owner = option("criterion", options.criterion)
        criterion = tuned(criterion, owner, neighbours=options.neighbours, epsilon=options.epsilon)
        criterion = replace(criterion, local=True)
    if options.limit is None:
        return criterion
    if readings is None or not isinstance(criterion, criteria.Entropy | criteria.PredictiveEntropy):
        entropy = option("criterion", "entropy")
        raise SensorPlaceError(f"{option('limit')} needs readings, and {entropy} or predictive-entropy.")
    limit, width = options.limit
    return criteria.EntropyUtility(exceedance(readings, limit, width=width), entropy=criterion)


def search_of(options: Options) -> Any:
    method = resolve(options.search, search.NAMED, search.Search, "search")
    if options.search == "auto" and (options.seconds is not None or options.steps is not None):
        raise SensorPlaceError(
            f"{option('seconds')} and {option('steps')} limit {option('search', 'anneal')} or particles, "
            f"and {option('seconds')} also exact."
        )
    settings = {name: getattr(options, name) for name in ("steps", "seconds", "start", "reweight")}
    return tuned(method, option("search", options.search), **settings) or "auto"
