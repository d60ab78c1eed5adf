"""The model that a study places sensors on: one that it learns, or one that it is given."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import torch

from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io import tables
from sensorplace.io.source import set_up
from sensorplace.io.store.formats import is_model_file
from sensorplace.io.store.model_file import load
from sensorplace.io.tables.options import is_in_memory
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior
from sensorplace.spelling import option
from sensorplace.studies.files import MODEL_FILE
from sensorplace.studies.setup.data import Data, read_snapshots
from sensorplace.studies.setup.inputs import lone, reading_given
from sensorplace.studies.setup.learning import device, learn, stated_noise, with_standardisation
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.quantities import Quantities
from sensorplace.studies.setup.values import is_given, is_path, listed

# These say how to learn a model, or on which sites, so a model that is given has settled them.
_SETTLED = (
    *("kernel", "method", "inducing", "anisotropic", "covariates", "weights", "log", "trend", "season"),
    *("chain_steps", "box", "threshold", "holding_share", "target_error"),
)
# These choose among snapshots, so beside a model they can only be meant for those that it is tested on.
_CHOOSING = ("patch", "association", "component", "time_range", "pool", "last", "stride")


@dataclass(frozen=True, eq=False)
class Subject:
    """A model, with the snapshots that it learned from and those that it has not seen, both after its transform."""

    model: Prior
    train: Snapshots | None = None
    test: Snapshots | None = None
    why_untested: str = ""
    quantities: Quantities | None = None

    @cached_property
    def standardised(self) -> Prior:
        """What sensors are chosen on: the model, with any several fields scaled and weighted."""
        return self.model.units.standardised(self.model)


def learned(options: Options, data: Data) -> Subject:
    return Subject(learn(options, data.train), data.train, data.test, data.why_untested)


def given(options: Options) -> Subject | None:
    """If the source is a model, its file or its folder: that model, with any test snapshots at its sites."""
    source = lone(options.source)
    if isinstance(source, Prior):
        what = "the source"
    elif is_path(source) and (path := model_path(Path(source))):
        what = str(path)
    else:
        return None
    for name in _SETTLED:
        if is_given(getattr(options, name)):
            raise SensorPlaceError(f"{option(name)} needs snapshots to learn from, and {what} is a model.")
    model = source if isinstance(source, Prior) else load(what)
    model = _adjusted(options, model, what)
    _warn_of_new_places(options, model, what)
    if options.test is not None:
        return Subject(model, test=_test(options, model))
    _refuse_choosing(options, model, what)
    return Subject(model, why_untested=f"A saved model has no snapshots. To test it, give {option('test')}.")


def model_path(path: Path) -> Path | None:
    """The model file that a path means: itself, or the one in an earlier study's folder."""
    path = path.expanduser()
    if is_model_file(path):
        return path
    # A study may have been written into the case itself, whose snapshots are then what is meant.
    if (path / MODEL_FILE).is_file() and not _holds_snapshots(path):
        return path / MODEL_FILE
    return None


def _holds_snapshots(folder: Path) -> bool:
    """Whether a folder has a solver's output in it, beside a study's files and whatever notes its owner keeps."""
    ours = {"field.vtu", "sensors.vtp"}
    meshes = {".vtu", ".vtk", ".vti", ".vts", ".vtr", ".vtp", ".vtm", ".pvtu", ".pvd", ".vtkhdf", ".xdmf", ".foam"}
    others = [path for path in folder.iterdir() if path.name not in ours and not path.name.startswith("estimate")]
    return (folder / "system").is_dir() or any(path.suffix.lower() in meshes for path in others)


def _adjusted(options: Options, model: Prior, what: str) -> Prior:
    """The model on the device, with the noise and the fields' weights that the options give."""
    if (target := device(options)) is not None:
        model = model.to(target)
    if options.up is not None:
        model = copy.copy(model)
        model.sites = copy.copy(model.sites)
        set_up(model.sites, options.up)
    noise = stated_noise(options, model.sites)
    if noise is not None:
        if not isinstance(model, Model):
            raise SensorPlaceError(f"{what} holds an ensemble, whose members each have their own noise.")
        model = model.altered(noise=noise)
    return with_standardisation(options, model)


def _warn_of_new_places(options: Options, model: Prior, what: str) -> None:
    """Snapshots would gain a site for each place that is no station, and a model cannot."""
    if not model.sites.is_whole:
        return
    stations = Snapshots(model.mean[None], model.sites)
    for name in "existing", "candidates":
        places = getattr(options, name)
        if not (is_path(places) or is_in_memory(places)):
            continue
        if tables.with_new_sites(stations, places, options=options.table) is not stations:
            warn(
                f"{option(name)} has places that are no station, and {what} is a model whose sites are settled, so "
                "each is taken to be the nearest station. To add them as new sites, give the readings in its place."
            )


def _test(options: Options, model: Prior) -> Snapshots:
    # The model has settled its sites, so the places in these options add none.
    test = read_snapshots(replace(options, existing=None, candidates=None), options.test)
    if options.holdout:
        test = test.split(options.holdout)[1]
    if len(test.sites) > len(model.sites):
        test = test.select(torch.isin(test.sites.ids, model.sites.ids.to(test.sites.ids)))
    return model.units.transformed(test)


def _refuse_choosing(options: Options, model: Prior, what: str) -> None:
    """With nothing to read, these options would change nothing, and the sensors would not be those asked for."""
    names = [name for name in reading_given(options) if name in _CHOOSING]
    if options.holdout:
        names.append("holdout")
    # The model of one component is named after it, as U.x is.
    spellings = set(model.name.split(", ")), {model.name.rpartition(".")[0]}
    if options.field and set(listed(options.field)) not in spellings:
        names.append("field")
    if names:
        raise SensorPlaceError(
            f"{option(names[0])} chooses among snapshots, and {what} is a model of {model.name}, whose sites are "
            "settled. Leave it out, or give the snapshots in place of the model."
        )
