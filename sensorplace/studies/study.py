"""The whole job: read, learn, place, and prove the choice."""

from dataclasses import replace
from functools import partial
from typing import Any

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError
from sensorplace.estimation import fit_estimator
from sensorplace.models.prior import Prior
from sensorplace.search.place import place
from sensorplace.spelling import option
from sensorplace.studies import questions
from sensorplace.studies.detection_study import detect, is_detection
from sensorplace.studies.evidence import with_evidence
from sensorplace.studies.job import job
from sensorplace.studies.redesign import for_the_estimator
from sensorplace.studies.result import Result
from sensorplace.studies.setup import footprint, siting, subject
from sensorplace.studies.setup.data import read_data
from sensorplace.studies.setup.learning import estimator_options, learn, transformed
from sensorplace.studies.setup.narrowing import narrowed
from sensorplace.studies.setup.options import Options, PlaceOptions
from sensorplace.studies.setup.quantities import quantities
from sensorplace.studies.setup.searching import require_size, searching
from sensorplace.studies.setup.subject import Subject
from sensorplace.studies.setup.values import is_given, listed
from sensorplace.studies.sizing import MOST, fewest_sensors
from sensorplace.studies.trade_off import trade_off


@job(PlaceOptions)
def study(options: Options) -> Result:
    """What `sensorplace place` does: learn a model, choose k sensors, and prove them on held-out snapshots.

    Each flag of the command is a keyword of the same name, such as `min_distance` for `--min-distance`. A flag that
    repeats takes a list. They take Python's values too, and arrays and masks are for the source's own sites.

    Args:
        source: whatever `read` takes; `Snapshots`; or a model, its file or an earlier study's folder.
        k: how many new sensors.
        kernel, method, criterion, search: a name, or an object, as for `fit` and `place`.
        precision, noise, weights, cost, further_cost: a number, (n,), an array's name, or a dict by field.
        candidates, existing: a table of places, a mask, a list of indices or a `Design`.
        quota: `Quota`s, or (region, least, most) for each.
        goals: by name, each an (n,) vector of weights, or the words of `--goal` as a tuple, such as
            ("force", "wall", "x"). A recorded one may give its (t,) values in place of a file.
        output: a folder to write, as `Result.write` does. It is checked before the work starts.

    Example:
        >>> result = sp.study(sp.datasets.street(), 3, kernel="sample", history=0, min_distance=2.0)
        >>> result.design.points.shape
        torch.Size([3, 3])
        >>> result.summary["estimator"]["relative_error"] < 1
        True
    """
    require_size(options)
    questions.check(options)
    detecting = is_detection(options)
    if given := subject.given(options):
        if detecting:
            raise SensorPlaceError("Detection needs the runs themselves, and not a model.")
        sites = given.model.sites
        keywords = searching(options, given.test) | siting.rules(options, sites)
        return place_on(options, replace(given, quantities=quantities(options, sites, None)), options.k, keywords)

    data = read_data(options, streamed=footprint.must_stream(options))
    options = narrowed(options, data.region)
    if detecting:
        return detect(options, data)
    # The options are checked before the fit, which may be long. A limit and a goal are in the user's units.
    keywords = searching(options, data.train) | siting.rules(options, data.train.sites)
    wanted = quantities(options, data.train.sites, data)
    remarks: list[str] = [*siting.without_closed(options, data, keywords)]
    data = transformed(options, data)
    k = options.k
    if options.target_error is not None:
        k = _fewest(options, data.train, keywords)
        count = counted(k, "probe" if options.probes else "sensor")
        remarks.append(f"It takes {count} to reach an error of {options.target_error:g} on the training folds.")
    return place_on(options, replace(subject.learned(options, data), quantities=wanted), k, keywords, *remarks)


def place_on(options: Options, subject: Subject, k: int | None, keywords: dict[str, Any], *remarks: str) -> Result:
    """The result for one cost weight or, with several, for the first of them. `keywords` are those of `place`."""
    subject = questions.loosely_mounted(options, subject)
    model, criterion = questions.posed(options, subject, keywords["criterion"])
    keywords = keywords | {"criterion": criterion}
    weights = listed(options.cost_weight) or [0.0]
    found = None
    if len(weights) == 1:
        design = place(model, k, cost_weight=weights[0], **keywords)
    else:
        found = trade_off(model, weights, k=k, **keywords)
        design = found.designs[0]
        remarks += (f"The design delivered is that of the first cost weight, {weights[0]:g}.",)
    if options.refine:
        # SciPy's optimisers take half a second to import, so only this brings them in.
        from sensorplace.search.continuous.refine import refine

        design = refine(model, design, within=siting.zone(options, model.sites))
    result = with_evidence(options, subject, design, *remarks)
    better = for_the_estimator(options, subject, design, result.estimator, keywords)
    if better is not design:
        result = with_evidence(options, subject, better, *remarks)
    return replace(result, tradeoff=found)


def _fewest(options: Options, train: Snapshots, keywords: dict[str, Any]) -> int:
    """The fewest sensors, or probes, that reach the target error."""
    assert options.target_error is not None
    if options.cost is not None or is_given(options.quota):
        raise SensorPlaceError(
            f"{option('target_error')} tests the first 1, 2, ... sensors of one design, and those need not meet a "
            f"quota or a budget. Find the count without {option('cost')} and {option('quota')}, and then give it "
            f"as {option('k')}."
        )
    designs = []

    def placed(model: Prior, k: int) -> Design:
        designs.append(place(model, k, **keywords))
        return designs[-1]

    gauges = fewest_sensors(
        train,
        options.target_error,
        max_sensors=options.k or MOST,
        fit=partial(learn, options),
        place=placed,
        estimator=partial(fit_estimator, **estimator_options(options)),
    )
    # With probes, that many gauges may belong to more of them in one fold than in another.
    probes = [int(design.probes[:gauges].max()) + 1 for design in designs if design.probes is not None]
    return max(probes, default=gauges)
