"""What the page, the plots and the command line all call things. It imports no Matplotlib."""

from sensorplace.core.design import Design
from sensorplace.core.support.text import figure
from sensorplace.criteria.measure import Measure
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.models.prior import Prior
from sensorplace.studies.result import Result


def criterion_of(design: Design) -> Measure:
    """The criterion that chose a design, which knows what its score is called."""
    assert design.measure is not None
    return design.measure


def criterion_label(criterion: Measure) -> str:
    """What a criterion's score is, in words, with any unit."""
    return f"{criterion.label} ({criterion.unit})" if criterion.unit else criterion.label


def unit(design: Design) -> str:
    """What the design's numbers count."""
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


def number(value: float, digits: int = 4) -> str:
    """A figure for a page or a picture, with a true minus sign."""
    return figure(value, digits).replace("-", "−")
