"""`sensorplace place`: the main job."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from sensorplace import criteria, memory, placement, search
from sensorplace.cli import footprint, results, siting
from sensorplace.cli.console import say
from sensorplace.cli.data import read_data, read_snapshots
from sensorplace.cli.learning import device, learn, noise, tuned
from sensorplace.cli.summary import in_words
from sensorplace.comparison import plain_layouts
from sensorplace.errors import SensorPlaceError
from sensorplace.io.model_file import is_model_file, load
from sensorplace.model import Model
from sensorplace.names import resolve
from sensorplace.outcome import Outcome
from sensorplace.prediction import Prior
from sensorplace.processes import leave
from sensorplace.sizing import fewest_sensors
from sensorplace.snapshots import Snapshots

# These say how to learn a model, or on which sites, so a saved one has settled them.
_SETTLED = ("kernel", "method", "inducing", "anisotropic", "box", "threshold", "holding_share", "target_error")


def place(args: Namespace) -> None:
    try:
        with memory.capped(args.memory):
            outcome = _run(args)
            written = results.write_all(outcome, args, model=not args.no_model, report=not args.no_report)
    finally:
        leave()
    say(in_words(outcome, args.output, written))
    footprint.check_peak(args)


def _run(args: Namespace) -> Outcome:
    if args.k is None and args.target_error is None:
        raise SensorPlaceError("Say how many sensors to place, with -k or --target-error.")
    results.check_folder(args)
    options, notes, k = _searching(args), [], args.k
    if len(args.input) == 1 and is_model_file(path := Path(args.input[0]).expanduser()):
        model, test, why_untested = _saved(args, path)
        constraints = siting.constraints(args, model.sites)
    else:
        data = read_data(args, streamed=footprint.must_stream(args))
        test, why_untested, constraints = data.test, data.why_untested, siting.constraints(args, data.train.sites)
        if args.target_error is not None:
            placer = partial(placement.place, **options, **constraints)
            k = fewest_sensors(data.train, args.target_error, most=k or 128, fit=partial(learn, args), place=placer)
            notes.append(
                f"{k} sensors are the fewest that reach an error of {args.target_error:g} on the training folds."
            )
        model = learn(args, data.train)
    design = placement.place(model, k, **options, **constraints)
    rivals = ()
    if test is not None and not args.no_report and len(design) and model.sites._shard.whole:
        rivals = tuple(plain_layouts(model, design, test, args.kernel or "auto", seed=args.seed, **constraints))
    return Outcome(
        model=model,
        design=design,
        test=test,
        why_untested=why_untested,
        rivals=rivals,
        settings=results.settings(args, design),
        command=args.line,
        notes=(*notes, *args.warnings),
    )


def _searching(args: Namespace) -> dict[str, Any]:
    criterion: Any = resolve(args.criterion, criteria._NAMED, criteria.Criterion, "criterion")
    method: Any = resolve(args.search, search._NAMED, search.Search, "search")
    criterion = tuned(criterion, f"--criterion {args.criterion}", neighbours=args.neighbours, epsilon=args.epsilon)
    if args.neighbours is not None or args.epsilon is not None:
        criterion = replace(criterion, local=True)
    return {"criterion": criterion, "search": method or "auto", "seed": args.seed}


def _saved(args: Namespace, path: Path) -> tuple[Prior, Snapshots | None, str]:
    """A saved model, and the snapshots of `--test` at its sites."""
    if given := [name for name in _SETTLED if getattr(args, name) not in (None, False)]:
        raise SensorPlaceError(f"--{given[0].replace('_', '-')} needs snapshots to learn from, and {path} is a model.")
    model = load(path, device=device(args))
    if (stated := noise(args, model.sites)) is not None:
        if not isinstance(model, Model):
            raise SensorPlaceError(f"{path} holds an ensemble, whose members each have their own noise.")
        model = model._with(noise=stated)
    if not args.test:
        return model, None, "A saved model has no snapshots. To test it, name some with --test."
    test = read_snapshots(args, args.test)
    if args.holdout:
        test = test.split(args.holdout)[1]
    if len(test.sites) > len(model.sites):
        test = test.select(torch.isin(test.sites.ids, model.sites.ids.to(test.sites.ids)))
    return model, test, ""
