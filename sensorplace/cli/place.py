"""`sensorplace place` and `shrink`: the jobs that start from snapshots, or from a saved model."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from sensorplace import network
from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io.store.model_file import is_model_file, load, load_transform
from sensorplace.io.tables import locate
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior
from sensorplace.search import place as placement
from sensorplace.studies import footprint, siting
from sensorplace.studies import study as job
from sensorplace.studies.data import read_data, read_snapshots, table_options
from sensorplace.studies.learning import device, learn, noise, on_one_footing, transformed
from sensorplace.studies.result import Outcome
from sensorplace.studies.sizing import MOST, fewest_sensors

# These say how to learn a model, or on which sites, so a saved one has settled them.
_SETTLED = (
    *("kernel", "method", "inducing", "anisotropic", "covariates", "weights", "log", "trend", "season"),
    *("chain_steps", "box", "threshold", "holding_share", "target_error"),
)
# These say which snapshots to read, so beside a saved model they can only be those of --test.
_READING = ("patch", "association", "component", "time_range", "pool", "last")


def place(args: Namespace) -> None:
    job.require_size(args)
    job.run(args, _place)


def shrink(args: Namespace) -> None:
    job.run(args, _shrink)


def _place(args: Namespace) -> Outcome:
    if saved := _saved(args):
        return job.place_on(saved, args.k, job.searching(args, saved.test), job.rules(args, saved.model.sites))
    data = read_data(args, streamed=footprint.must_stream(args))
    options, constraints, k, notes = job.searching(args, data.train), job.rules(args, data.train.sites), args.k, []
    data = transformed(args, data)
    if args.target_error is not None:
        k = _fewest(args, data.train, options | constraints)
        count = counted(k, "probe" if args.probes else "sensor")
        notes.append(f"It takes {count} to reach an error of {args.target_error:g} on the training folds.")
    subject = job.Subject(args, learn(args, data.train), data.test, data.why_untested, data.transform)
    return job.place_on(subject, k, options, constraints, *notes)


def _fewest(args: Namespace, train: Snapshots, options: dict[str, Any]) -> int:
    """The fewest sensors, or probes, that reach the target error."""
    if args.cost is not None or args.quota:
        raise SensorPlaceError(
            "--target-error tests the first 1, 2, ... sensors of one design, and those need not meet a quota or a "
            "budget. Find the count without --cost and --quota, and then give it as -k."
        )
    designs = []

    def placer(model: Prior, k: int) -> Design:
        designs.append(placement.place(model, k, **options))
        return designs[-1]

    train, stated = on_one_footing(args, train)
    fit = partial(learn, args, stated=stated)
    gauges = fewest_sensors(train, args.target_error, max_sensors=args.k or MOST, fit=fit, place=placer)
    # With probes, that many gauges may belong to more of them in one fold than in another.
    return max((int(found.probes[:gauges].max()) + 1 for found in designs if found.probes is not None), default=gauges)


def _shrink(args: Namespace) -> Outcome:
    if subject := _saved(args):
        options, gauged = job.searching(args, subject.test), None
        warn("A saved model does not say which sites are gauged, so all of them are taken to be.")
    else:
        data = read_data(args)
        options, gauged = job.searching(args, data.train), data.gauged
        data = transformed(args, data)
        subject = job.Subject(args, learn(args, data.train), data.test, data.why_untested, data.transform)
    sites = subject.model.sites
    compulsory = args.compulsory and locate(args.compulsory, sites, options=table_options(args))
    found = network.shrink(
        subject.judged, args.k, network=gauged, compulsory=compulsory, quotas=siting.quotas(args, sites), **options
    )
    return job.conclude(subject, found.design, {"candidates": gauged}, found.notes, shrinkage=found)


def _saved(args: Namespace) -> job.Subject | None:
    """If the input is a saved model, that, with the snapshots of `--test` at its sites."""
    if len(args.input) > 1 or not is_model_file(path := Path(args.input[0]).expanduser()):
        return None
    if given := [name for name in _SETTLED if getattr(args, name, None) not in (None, False)]:
        raise SensorPlaceError(f"--{given[0].replace('_', '-')} needs snapshots to learn from, and {path} is a model.")
    model, transform = load(path, device=device(args)), load_transform(path)
    if (stated := noise(args, model.sites)) is not None:
        if not isinstance(model, Model):
            raise SensorPlaceError(f"{path} holds an ensemble, whose members each have their own noise.")
        model = model.altered(noise=stated)
    if not args.test:
        _refuse_reading(args, path, model.name)
        return job.Subject(args, model, None, "A saved model has no snapshots. To test it, give --test.", transform)
    test = read_snapshots(args, args.test)
    if args.holdout:
        test = test.split(args.holdout)[1]
    if len(test.sites) > len(model.sites):
        test = test.select(torch.isin(test.sites.ids, model.sites.ids.to(test.sites.ids)))
    return job.Subject(args, model, transform.apply(test) if transform else test, transform=transform)


def _refuse_reading(args: Namespace, path: Path, name: str) -> None:
    """With nothing to read, these options would change nothing, and the sensors would not be those asked for."""
    given = [option for option in _READING if (value := getattr(args, option)) is not None and value is not False]
    given += ["stride"] * (args.stride != 1) + ["holdout"] * bool(args.holdout)
    # The model of one component is named after it, as U.x is.
    if args.field and set(args.field) not in (set(name.split(", ")), {name.rpartition(".")[0]}):
        given.append("field")
    if given:
        raise SensorPlaceError(
            f"--{given[0].replace('_', '-')} chooses among snapshots, and {path} is a model of {name}, whose sites are "
            "settled. Leave it out, or give the snapshots in place of the model."
        )
