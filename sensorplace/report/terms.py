"""What the page, the plots and the command line all call things. It imports no Matplotlib."""

import math

from sensorplace.core.design import Design
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.models.prior import Prior
from sensorplace.studies.result import Outcome

BASELINES = ("random", "evenly spread", "QR pivots")
# What each criterion's score is, and its unit.
MEASURES = {
    "variance": ("mean kriging variance", ""),
    "mi": ("mutual information", "nats"),
    "mi-local": ("mutual information", "nats"),
    "entropy": ("entropy", "nats"),
    "predictive-entropy": ("predictive entropy", "nats"),
    "fisher": ("−log det of the Fisher information", ""),
}


def criterion_label(name: str) -> str:
    """What a criterion's score is, in words, with any unit."""
    measure, units = MEASURES.get(name, (name, ""))
    return f"{measure} ({units})" if units else measure


def unit(design: Design) -> str:
    """What the design's numbers count."""
    return "sensor" if design.probes is None or not design.sites.fields else "probe"


def count(design: Design) -> int:
    """How many new sensors, or probes."""
    return int(ranks_of(design).max(initial=0))


def for_the_drift(model: Prior, design: Design) -> int:
    """How many new sensors it takes to determine the drift. Their gains only rank them: the variance was infinite."""
    terms = model.drift_terms if design.criterion == "variance" else 0
    return max(terms - len(design.existing), 0)


def rebuilt(outcome: Outcome) -> str:
    """The fields that the error is of. One that is only measured has no weight."""
    sites = outcome.trial[0].sites
    counted = sites.field_numbers[sites.weights > 0].unique().tolist()
    names = sites.field_names
    return ", ".join(names[number] for number in counted) if len(counted) < len(names) else outcome.model.name


def percent(share: float) -> str:
    """A share with two or three digits, so that a small error does not read as none."""
    return f"{share:.1%}" if share >= 0.01 or not share else f"{100 * share:.2g}%"


def number(value: float, digits: int = 4) -> str:
    """So many digits, but a large number in full."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return text.replace("-", "−")
