"""The whole job that starts from a grid with covariates."""

from pathlib import Path
from typing import Any

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.survey.learning import learn
from sensorplace.fitting.survey.parameters import from_parameters
from sensorplace.fitting.survey.priors import ensemble
from sensorplace.io.read import read, read_sites
from sensorplace.io.tables import is_table
from sensorplace.io.tables.places import provide
from sensorplace.models.prior import Prior
from sensorplace.models.transforms import Transform
from sensorplace.models.units import Units
from sensorplace.spelling import option
from sensorplace.studies.job import job
from sensorplace.studies.result import Result
from sensorplace.studies.setup import siting
from sensorplace.studies.setup.inputs import lone, named_arrays, reading
from sensorplace.studies.setup.learning import device, stated_noise
from sensorplace.studies.setup.options import Options, SurveyOptions
from sensorplace.studies.setup.searching import require_size, searching
from sensorplace.studies.setup.subject import Subject
from sensorplace.studies.setup.values import is_path, listed
from sensorplace.studies.study import place_on

_PARAMETERS = ("variance", "range", "nugget", "nugget_share")


@job(SurveyOptions)
def survey_study(options: Options) -> Result:
    """What `sensorplace survey` does: choose k sites on a grid, by an earlier survey or by a covariance's parameters.

    The keywords are as for `study`.

    Args:
        source: the cells to map: a table, a mesh or `Sites`.
        survey: an earlier survey to learn from: a table or `Snapshots`.
        variance, range, nugget, nugget_share: the covariance, in place of a survey.
    """
    require_size(options)
    parameters = {name: getattr(options, name) for name in _PARAMETERS if getattr(options, name) is not None}
    _check(options, parameters)
    grid, headings = _grid(options)
    keywords = searching(options) | siting.rules(options, grid)
    shared = {
        "covariates": listed(options.covariates),
        "kernel": options.kernel or "matern12",
        "weights": options.weights,
        "noise": stated_noise(options, grid),
        "noisier": options.noisier,
    }
    if options.survey is None:
        model = _stated(options, grid, shared | parameters)
    else:
        model = _learned(options, grid, headings, shared)
    subject = Subject(model, why_untested="A survey design has no snapshots to be tested on.")
    return place_on(options, subject, options.k, keywords)


def _check(options: Options, parameters: dict[str, Any]) -> None:
    survey = option("survey")
    if len(listed(options.field)) > 1:
        raise SensorPlaceError(f"A survey is designed for one field. Give {option('field')} once.")
    if options.survey is not None:
        for name in parameters:
            raise SensorPlaceError(f"{option(name)} would be learned from {survey}. Give one or the other.")
    elif options.select or options.method or options.log:
        learning = f"{option('select')}, {option('method')} and {option('log')}"
        raise SensorPlaceError(f"{learning} learn from a survey. Name its table with {survey}.")
    elif not parameters and options.kernel != "linear-variogram":
        stating = f"{option('variance')}, {option('range')} and {option('nugget')}"
        raise SensorPlaceError(f"Give an earlier survey with {survey}, or the covariance with {stating}.")


def _grid(options: Options) -> tuple[Sites, dict[str, str]]:
    """The cells and, if they are in a table, the heading of each column that an option names."""
    source = lone(options.source)
    wanted = named_arrays(options)
    if isinstance(source, Sites):
        grid = source
    else:
        spelling = {name: getattr(options, name) for name in ("encoding", "separator", "decimal")}
        grid = read_sites(source, association=options.association, data=wanted, **spelling)
    grid = grid.to(device(options) or grid.points.device)
    if is_path(source) and is_table(Path(source)):
        return grid, provide(grid, wanted, source)
    return grid, {}


def _learned(options: Options, grid: Sites, headings: dict[str, str], keywords: dict[str, Any]) -> Prior:
    readings = options.survey
    if not isinstance(readings, Snapshots):
        # The arrays that the options name, and where they lie, are the grid's.
        spelling = {name: value for name, value in reading(options).items() if name not in ("data", "association")}
        readings = read(readings, **spelling)
    readings = readings.to(grid.points.device)
    # Only under the grid's very heading is the survey's own column sure to be in the grid's units.
    columns = readings.sites.data
    columns |= {name: columns[heading] for name, heading in headings.items() if heading in columns}
    keywords |= {"select": options.select, "method": options.method or "auto", "seed": options.seed}
    if not options.log:
        return learn(readings, grid, **keywords)
    model = learn(Transform.learn(readings, log=True).apply(readings), grid, **keywords)
    # A bare logarithm learns nothing from the values, so any will do to carry it to the grid.
    logarithm = Transform.learn(Snapshots(grid.weights.new_ones(len(grid)), grid), log=True)
    return model.with_units(Units(transform=logarithm))


def _stated(options: Options, grid: Sites, keywords: dict[str, Any]) -> Prior:
    keywords["name"] = lone(options.field) or "value"
    shares = keywords.pop("nugget_share", None)
    if shares is None:
        return from_parameters(grid, **keywords)
    if "nugget" in keywords or not 0 <= shares[0] <= shares[1] <= 1:
        raise SensorPlaceError(f"{option('nugget_share')} takes a range within 0 to 1, in place of {option('nugget')}.")
    total = keywords.pop("variance", 1.0)

    def with_share(share: float) -> Any:
        return from_parameters(grid, variance=(1 - share) * total, nugget=share * total, **keywords)

    return ensemble(with_share, shares)
