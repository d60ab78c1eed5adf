"""A study of where to put detectors. Each run is a leak, and no covariance is fitted."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from sensorplace.core.snapshots import site_means
from sensorplace.core.support.checks import as_tensor
from sensorplace.core.support.text import figure, percent
from sensorplace.criteria.detection import Detection
from sensorplace.errors import SensorPlaceError
from sensorplace.search.place import bare_model, place
from sensorplace.spelling import option
from sensorplace.studies.detection import CHOSEN, DetectionProof, prove_detection
from sensorplace.studies.questions import surviving
from sensorplace.studies.result import Result
from sensorplace.studies.setup import siting
from sensorplace.studies.setup.data import Data
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.searching import search_of
from sensorplace.studies.setup.values import at_sites, is_given, listed

_OWN = ("alarm", "detect", "run_weights")
# These are about a covariance, or about rebuilding the field.
_NOT_FOR_DETECTION = (
    *("kernel", "method", "inducing", "chain_steps", "anisotropic", "covariates", "log", "trend", "season"),
    *("precision", "noise", "field_weight", "rebuild", "history", "target_error", "limit", "neighbours", "epsilon"),
    *("goals", "tolerance", "worst_run", "refine"),
)


def is_detection(options: Options) -> bool:
    """Whether the study is for detection. Options that do not go with the answer are refused."""
    detection = option("criterion", "detection")
    if not (isinstance(options.criterion, str) and options.criterion == "detection"):
        for name in _OWN:
            if is_given(getattr(options, name)):
                raise SensorPlaceError(f"{option(name)} is for {detection}.")
        return False
    if options.alarm is None:
        raise SensorPlaceError(f"{detection} needs the level that raises an alarm, as {option('alarm')}.")
    for name in _NOT_FOR_DETECTION:
        if is_given(getattr(options, name)):
            raise SensorPlaceError(f"{detection} fits no model of the field, so {option(name)} does not apply.")
    if len(listed(options.cost_weight)) > 1:
        raise SensorPlaceError(f"{detection} takes one {option('cost_weight')}.")
    return True


def detect(options: Options, data: Data) -> Result:
    """Choose detectors by the training runs, and prove them on the held-out ones."""
    train = data.train
    sites = train.sites
    alarm = at_sites(options.alarm, sites, "alarm")
    weights, later_weights = _run_weights(options, data)
    objective: Any = options.detect
    criterion = surviving(options, Detection(train, alarm, objective=objective, weights=weights))
    design = place(
        train,
        options.k,
        criterion=criterion,
        search=search_of(options),
        cost_weight=sum(listed(options.cost_weight)),
        seed=options.seed,
        **siting.rules(options, sites),
    )
    if data.test is None:
        proof = prove_detection(design, train, alarm, weights=weights, seed=options.seed)
    else:
        proof = prove_detection(design, data.test, alarm, weights=later_weights, seed=options.seed)

    mean = site_means(train).nan_to_num()
    model = bare_model(sites, train.name).altered(mean=mean)
    return Result(
        model=model,
        design=replace(design, sites=model.sites),
        why_untested=data.why_untested,
        detection=proof,
        detection_is_held_out=data.test is not None,
        remarks=(*train.notes, *siting.notes(options, design), *proof.notes, *_loss_in_words(proof)),
    )


def _loss_in_words(proof: DetectionProof) -> list[str]:
    chosen = proof.layouts[CHOSEN]
    lost = proof.worst_loss
    if lost is None:
        return []
    changes = []
    if lost.others.share < chosen.share:
        changes.append(f"the share detected goes from {percent(chosen.share)} to {percent(lost.others.share)}")
    if lost.others.mean_time > chosen.mean_time:
        changes.append(f"the mean time goes from {figure(chosen.mean_time, 3)} to {figure(lost.others.mean_time, 3)}")
    if not changes:
        return ["In these runs, the loss of any one detector costs nothing."]
    return [f"{lost.name} matters most: without it {', and '.join(changes)}."]


def _run_weights(options: Options, data: Data) -> tuple[Tensor | None, Tensor | None]:
    """The weights of the training runs, and those of the held-out ones, which are the last."""
    if options.run_weights is None:
        return None, None
    weights = as_tensor(options.run_weights, option("run_weights")).double().reshape(-1)
    first, later = (0 if part is None else part.run_count for part in (data.train, data.test))
    if len(weights) != first + later:
        raise SensorPlaceError(f"{option('run_weights')} has {len(weights)} numbers, for {first + later} runs.")
    return weights[:first], weights[first:]
