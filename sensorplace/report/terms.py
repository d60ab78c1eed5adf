"""What the page, the plots and the command line all call things. It imports no Matplotlib."""

import re
from datetime import UTC, datetime

import numpy as np

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import DAY, are_dates, figure
from sensorplace.criteria.measure import Measure, adapted
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.models.prior import Prior
from sensorplace.studies.result import Result

# Each field takes six maps or more.
_MOST_FIELDS = 4
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def criterion_of(design: Design) -> Measure:
    """The criterion that chose a design, which knows what its score is called."""
    assert design.measure is not None
    return adapted(design.measure)


def criterion_label(criterion: Measure) -> str:
    """What a criterion's score is, in words, with any unit."""
    return with_unit(criterion.label, criterion.unit)


def noun(design: Design) -> str:
    """What the design's numbers count: sensors, or probes that read several fields."""
    return "sensor" if design.probes is None or not design.sites.fields else "probe"


def count(design: Design) -> int:
    """How many new sensors, or probes."""
    return int(ranks_of(design).max(initial=0))


def for_the_drift(model: Prior, design: Design) -> int:
    """How many new sensors it takes to determine the drift. Their gains only rank them: the variance was infinite."""
    terms = model.drift_terms if criterion_of(design).is_variance else 0
    return max(terms - len(design.existing), 0)


def rebuilt(result: Result) -> str:
    """The fields that the error is of. One that is only measured has no weight."""
    sites = result.model.sites if result.trial is None else result.trial.standardised[0].sites
    numbers = sites.join(sites.field_numbers[sites.weights > 0].unique()).unique().tolist()
    if len(numbers) < len(sites.field_names):
        return ", ".join(sites.field_names[number] for number in numbers)
    return result.model.name


def in_a_sentence(name: str) -> str:
    """A field's name. Snapshots that were given none are called "value"."""
    return "the field" if name == "value" else name


def goal_in_words(name: str, field: str) -> str:
    """A goal's own name in quotes, unless that is only the command's words for a box or a point."""
    match = re.fullmatch(r"(box|point)(?::(\S+))?((?: -?[\d.]+(?:e[-+]?\d+)?)+)", name)
    if match is None:
        return f"“{name}”"
    field = in_a_sentence(match[2] or field)
    figures = match[3].replace("-", "−").split()
    if match[1] == "point":
        return f"{field} at ({', '.join(figures)})"
    sides = zip("xyz", figures[::2], figures[1::2], strict=False)
    return f"the mean of {field} over {', '.join(f'{axis} from {low} to {high}' for axis, low, high in sides)}"


def drawn_fields(sites: Sites, sensors: np.ndarray) -> list[str | None]:
    """The fields that have most of these sensors, in their own order; or None, for the only one."""
    counts = np.bincount(to_numpy(sites.field_numbers)[sensors], minlength=len(sites.field_names))
    busiest = np.argsort(-counts, kind="stable")[:_MOST_FIELDS]
    return [name for number, name in enumerate(sites.field_names) if number in busiest] or [None]


def field_unit(model: Prior, field: str | None = None) -> str:
    """The user's unit for a field, or for the only one, if the source states it."""
    source = model.sites.source
    return source.units.get(field or model.name, "") if source else ""


def field_label(model: Prior, field: str | None = None) -> str:
    """What a model's values of one field are: its name, after any transform, with its unit."""
    name = field or model.name
    unit = field_unit(model, field)
    transform = model.units.transform
    if transform is None:
        return with_unit(name, unit)
    return with_unit(transform.label(name), "" if transform.logged.any() else unit)


def sensor_labels(design: Design, existing: str = "existing") -> list[str]:
    """What to call each of `design.sensors`, with its station and its field. The design has all the sites."""
    sites = design.sites
    labels = [f"{existing.title()} {number + 1}" for number in range(len(design.existing))]
    labels += [f"No. {rank}" for rank in ranks_of(design)]
    for position, row in enumerate(design.sensors.tolist()):
        details = [column[row] for column in (sites.names, sites.fields) if column]
        if details:
            labels[position] += f" ({', '.join(details)})"
    return labels


def beside_existing(subject: str, design: Design) -> str:
    """The new sensors as a sentence's subject, with any that were there before."""
    if not len(design.existing):
        return subject
    return f"{subject}, with the {len(design.existing):,} already there,"


def run_label(run: int) -> str:
    return f"Run {run}"


def moment(time: float, sites: Sites) -> str:
    """A snapshot's time. The readers of tables turn dates into seconds since 1970, and this turns them back."""
    if not has_dates(time, sites):
        return f"time {time:.10g}"
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M UTC" if time % DAY else "%Y-%m-%d")


def has_dates(times: np.ndarray | float, sites: Sites) -> bool:
    return bool(sites.source and sites.source.mesh is None and are_dates(times))


def longitude(degrees: float) -> str:
    return _angle((degrees + 180) % 360 - 180, "EW")


def latitude(degrees: float) -> str:
    return _angle(degrees, "NS")


def _angle(degrees: float, sides: str) -> str:
    degrees = round(degrees, 8)
    if not degrees:
        return "0°"
    return f"{abs(degrees):.8g}°{sides[int(degrees < 0)]}"


def together(longitudes: np.ndarray) -> np.ndarray:
    """The longitudes from −180° or, if they are nearer together so, as across the date line, from 0°."""
    ways = (longitudes + 180) % 360 - 180, longitudes % 360
    return min(ways, key=lambda way: round(np.ptp(way), 6))


def with_unit(label: str, unit: str) -> str:
    """The label of an axis or a column."""
    return f"{label} ({unit})" if unit else label


def share(part: float) -> str:
    """In whole percents, unless that would make a share near 0 or 1 read as none or all."""
    # Weights that should sum to 1 miss it by round-off.
    if 0.01 <= part <= 0.99 or round(part, 12) in (0, 1):
        return f"{part:.0%}"
    return f"{min(max(part, 0.001), 0.999):.1%}"


def amount(value: float, unit: str, digits: int = 3) -> str:
    """A figure with its unit, which a line's end does not part from it."""
    return f"{number(value, digits)}\N{NO-BREAK SPACE}{unit}" if unit else number(value, digits)


def number(value: float, digits: int = 4, *, in_powers: bool = False) -> str:
    """A figure for a page or a picture, with a true minus sign, and 2×10⁻⁷ for 2e-07.

    Args:
        in_powers: whether to give a power of ten whatever the size, to match other figures.
    """
    text = figure(value, digits)
    if in_powers and value:
        text = f"{value:.{digits - 1}e}"
    mantissa, _, exponent = text.partition("e")
    if exponent:
        if "." in mantissa:
            mantissa = mantissa.rstrip("0").rstrip(".")
        text = f"{mantissa}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return text.replace("-", "−")
