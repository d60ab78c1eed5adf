"""Other sensors for the estimator, on a flow where it is so unlike kriging that kriging's best sites need not be its.

Once the readings' past tells where on its cycle a wake is, what is left is the sensors' noise, and so the best sites
are those with the strongest signal. Elsewhere the folds cannot tell rival designs apart, and none is tried.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.sampling import draw, only_at
from sensorplace.errors import NoRoomError, quiet
from sensorplace.estimation import Estimator, Training, fold_errors
from sensorplace.models.prior import Prior
from sensorplace.notes import Note
from sensorplace.search.place import place
from sensorplace.spelling import option
from sensorplace.studies.setup.learning import estimator_options
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.subject import Subject
from sensorplace.studies.setup.values import is_given

# The GPs must have cut kriging's error to this share. On a start-up they reach 0.7, and its folds then mislead.
_UNLIKE_KRIGING = 0.5
# A rival's error must be below this share of the first design's, in every fold.
_CLEAR = 0.9
# Beside the entropy's, so many rivals are each the best among a few candidates: so many for each sensor.
_DRAWS = 4
_CANDIDATES_PER_SENSOR = 12
# Each of these asks for something else than the least error of the whole field, from a given number of sites.
_OTHER_WISHES = ("goals", "survive", "tolerance", "worst_run", "refine", "cost", "probes")


def for_the_estimator(
    options: Options, subject: Subject, design: Design, estimator: Estimator | None, keywords: dict[str, Any]
) -> Design:
    """The design, or a rival that clearly serves the estimator better on the folds. `keywords` are those of `place`."""
    if subject.train is None or not _may_redesign(options, estimator):
        return design
    training = Training(subject.model, subject.train, seed=options.seed)
    history = estimator_options(options)["history"]
    model = subject.standardised

    def placed(**changes: Any) -> Design:
        return place(model, len(design), **keywords | changes)

    with quiet():
        first = fold_errors(training, design, history=history)
        rivals = list(_rivals(placed, _candidate_draws(model, design, options.seed)))
        ratios = [fold_errors(training, rival, history=history) / first for rival in rivals]
        pairs = zip(ratios, rivals, strict=True)
        clear = [(float(ratio.mean()), rival) for ratio, rival in pairs if ratio.max() < _CLEAR]
        if not clear:
            return design
        ratio, winner = min(clear, key=lambda pair: pair[0])
        ranked = placed(candidates=winner.indices)
    remedy = option("search", design.search)
    text = (
        f"The sensors were chosen for the estimator, among {len(rivals) + 1} designs. On folds of the training data "
        f"its error is {ratio:.2f} of that with kriging's best sites. For those, give {remedy}."
    )
    # The first design's rules and bound hold for any choice among the candidates.
    notes = (*design.notes, Note(text))
    return replace(design, indices=ranked.indices, gains=ranked.gains, value=ranked.value, notes=notes)


def _may_redesign(options: Options, estimator: Estimator | None) -> bool:
    if options.criterion != "variance" or options.search != "auto" or options.k == 0:
        return False
    if any(is_given(getattr(options, name)) for name in _OTHER_WISHES):
        return False
    if estimator is None or estimator.learned is None:
        return False
    kriging, _ = estimator.learned.errors[0]
    corrected, _ = estimator.learned.errors[-1]
    return corrected < _UNLIKE_KRIGING * kriging


def _candidate_draws(model: Prior, design: Design, seed: int) -> list[Tensor]:
    """A few of the design's candidates, by weight × variance, again and again."""
    sites = model.sites
    importance = only_at(sites, sites.weights * model.prior_variance, design.rules.get("candidates"))
    count = _CANDIDATES_PER_SENSOR * len(design)
    return [draw(sites, importance, count, seed + number)[0] for number in range(_DRAWS)]


def _rivals(placed: Callable[..., Design], draws: list[Tensor]) -> Iterator[Design]:
    changes: list[dict[str, Any]] = [{"criterion": "entropy"}]
    changes += [{"candidates": drawn} for drawn in draws if len(drawn)]
    for change in changes:
        try:
            yield placed(**change)
        except NoRoomError:
            # So few candidates need not meet a quota or a distance.
            continue
