"""`sensorplace place` and `shrink`: the jobs that start from snapshots, or from a saved model."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import torch

from sensorplace import network, placement
from sensorplace.cli import footprint, job, siting
from sensorplace.cli.data import read_data, read_snapshots, table_options
from sensorplace.cli.learning import device, learn, noise, on_one_footing, transformed
from sensorplace.errors import SensorPlaceError
from sensorplace.io.model_file import is_model_file, load, load_transform
from sensorplace.io.tables import locate
from sensorplace.model import Model
from sensorplace.outcome import Outcome
from sensorplace.sizing import MOST, fewest_sensors

# These say how to learn a model, or on which sites, so a saved one has settled them.
_SETTLED = (
    *("kernel", "method", "inducing", "anisotropic", "covariates", "weights", "log", "trend", "season"),
    *("box", "threshold", "holding_share", "target_error"),
)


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
        if args.cost is not None or args.quota or args.probes:
            raise SensorPlaceError("--target-error counts single sensors, so it takes no costs, quotas or probes.")
        train, stated = on_one_footing(args, data.train)
        fit, placer = partial(learn, args, stated=stated), partial(placement.place, **options, **constraints)
        k = fewest_sensors(train, args.target_error, most=k or MOST, fit=fit, place=placer)
        notes.append(f"{k} sensors are the fewest that reach an error of {args.target_error:g} on the training folds.")
    subject = job.Subject(args, learn(args, data.train), data.test, data.why_untested, data.transform)
    return job.place_on(subject, k, options, constraints, *notes)


def _shrink(args: Namespace) -> Outcome:
    if subject := _saved(args):
        options, gauged = job.searching(args, subject.test), None
    else:
        data = read_data(args)
        options, gauged = job.searching(args, data.train), ~data.train.values.isnan().all(0)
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
        model = model._with(noise=stated)
    if not args.test:
        return job.Subject(args, model, None, "A saved model has no snapshots. To test it, give --test.", transform)
    test = read_snapshots(args, args.test)
    if args.holdout:
        test = test.split(args.holdout)[1]
    if len(test.sites) > len(model.sites):
        test = test.select(torch.isin(test.sites.ids, model.sites.ids.to(test.sites.ids)))
    return job.Subject(args, model, transform.apply(test) if transform else test, transform=transform)
