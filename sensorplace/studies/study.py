"""What `place`, `survey` and `shrink` share: from a model and the options to a design and its files."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sensorplace import criteria, network, search, survey
from sensorplace.cli.console import say
from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support import memory
from sensorplace.core.support.processes import leave
from sensorplace.core.support.registry import resolve
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior
from sensorplace.models.transforms import Transform
from sensorplace.report import folder as results
from sensorplace.report.terminal import in_words
from sensorplace.search import place as placement
from sensorplace.studies import footprint, siting
from sensorplace.studies.comparison import Entry, plain_layouts
from sensorplace.studies.learning import footing, tuned
from sensorplace.studies.result import Outcome


@dataclass(frozen=True)
class Subject:
    """A model in the user's units, with any held-out snapshots and any transform that they went through."""

    args: Namespace
    model: Prior
    test: Snapshots | None = None
    why_untested: str = ""
    transform: Transform | None = None

    @cached_property
    def footing(self) -> Callable[[Any], Any]:
        return footing(self.args, self.model)

    @cached_property
    def judged(self) -> Prior:
        """The model that sensors are placed on: the same, but that several fields are on one footing."""
        return self.footing(self.model)


def run(args: Namespace, work: Callable[[Namespace], Outcome]) -> None:
    args.input = [results.model_within(name) for name in args.input]
    results.check_folder(args)
    try:
        with memory.capped(args.memory):
            outcome = work(args)
            written = results.write_all(outcome, args)
    finally:
        leave()
    say(in_words(outcome, args.output, written, args.warnings))
    footprint.check_peak(args)


def searching(args: Namespace, readings: Snapshots | None = None) -> dict[str, Any]:
    """The criterion, the search and the seed. `readings` are what a limit is compared with."""
    criterion: Any = resolve(args.criterion, criteria.NAMED, criteria.Criterion, "criterion")
    criterion = tuned(criterion, f"--criterion {args.criterion}", neighbours=args.neighbours, epsilon=args.epsilon)
    if args.neighbours is not None or args.epsilon is not None:
        criterion = replace(criterion, local=True)
    if getattr(args, "limit", None) is not None:
        if readings is None or not isinstance(criterion, criteria.Entropy | criteria.PredictiveEntropy):
            raise SensorPlaceError("--limit needs readings, and --criterion entropy or predictive-entropy.")
        utility = network.exceedance(readings, args.limit[0], width=args.limit[1])
        criterion = criteria.EntropyUtility(utility, entropy=criterion)
    method: Any = resolve(args.search, search.NAMED, search.Search, "search")
    if args.search == "auto" and (args.seconds is not None or args.steps is not None):
        raise SensorPlaceError("--seconds and --steps limit --search anneal or particles, and --seconds also exact.")
    limits = {name: getattr(args, name) for name in ("steps", "seconds", "start", "reweight")}
    return {
        "criterion": criterion,
        "search": tuned(method, f"--search {args.search}", **limits) or "auto",
        "seed": args.seed,
    }


def rules(args: Namespace, sites: Sites) -> dict[str, Any]:
    """All the constraints, as keywords of `place`."""
    given = {"quotas": siting.quotas(args, sites), "probes": getattr(args, "probes", False)}
    places = siting.constraints(args, sites)
    return places | siting.prices(args, sites, places["candidates"], places["existing"]) | given


def require_size(args: Namespace) -> None:
    if args.k is None and args.budget is None and not args.cost_weight and getattr(args, "target_error", None) is None:
        raise SensorPlaceError("Say how many sensors to place: give -k, or --cost with --budget or --cost-weight.")


def place_on(
    subject: Subject, k: int | None, options: dict[str, Any], constraints: dict[str, Any], *notes: str
) -> Outcome:
    weights, tradeoff = subject.args.cost_weight or [0.0], None
    if len(weights) > 1:
        tradeoff = network.trade_off(subject.judged, weights, k=k, **options, **constraints)
        notes += (f"The design delivered is that of the first cost weight, {weights[0]:g}.",)
    design = (
        tradeoff.designs[0]
        if tradeoff
        else placement.place(subject.judged, k, cost_weight=weights[0], **options, **constraints)
    )
    plain = {name: constraints[name] for name in ("candidates", "min_distance")}
    return conclude(subject, design, plain, notes, tradeoff=tradeoff)


def conclude(subject: Subject, design: Design, plain: dict[str, Any], notes: tuple[str, ...], **more: Any) -> Outcome:
    """The design with its evidence. `plain` holds the constraints that the baselines obey."""
    subject, remarks = _fairly_tested(subject, design)
    args, model, test, notes = subject.args, subject.model, subject.test, (*notes, *remarks)
    if len(model.sites.field_names) > 1:
        notes += ("Each field was standardised and weighted for the placement, its scores and its errors.",)
    rivals: tuple[Entry, ...] = ()
    if test is not None and len(design) and not args.no_report and model.sites.is_whole:
        kernel = args.kernel or "auto"
        rivals = tuple(plain_layouts(subject.judged, design, subject.footing(test), kernel, seed=args.seed, **plain))
    return Outcome(
        model=model,
        design=replace(design, sites=model.sites),
        test=test,
        why_untested=subject.why_untested,
        transform=subject.transform,
        footing=subject.footing,
        rivals=rivals,
        density=None if design.inclusion is None or "shrinkage" in more else survey.density(design),
        settings=results.settings(args, design),
        command=args.line,
        notes=(*notes, *args.warnings),
        **more,
    )


def _fairly_tested(subject: Subject, design: Design) -> tuple[Subject, list[str]]:
    """Only a sensor with held-out readings can be tested. Without any, a fully gauged network would seem perfect."""
    test = subject.test
    if test is None or not len(design) or not test.sites.is_whole:
        return subject, []
    if not (unread := int(test.values_at(design.indices.to(test.times.device)).isnan().all(0).sum())):
        return subject, []
    if unread < len(design):
        credit = f"The held-out error gives no credit for {counted(unread, 'new sensor')} with no readings to test."
        return subject, [credit]
    why = (
        "The new sites have no held-out readings, so they cannot be tested, and are judged by the model alone. "
        "To learn from the whole record, give --holdout 0."
    )
    return replace(subject, test=None, why_untested=why), []
