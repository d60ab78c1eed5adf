"""What is drawn beneath the sensors, chosen alike for the page, the plots and view.py. It imports no Matplotlib."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sensorplace.report.colours import FIELD, UNCERTAINTY
from sensorplace.report.scales import Scale, varies
from sensorplace.report.terms import in_a_sentence


@dataclass(frozen=True, eq=False)
class Backdrop:
    """The mean or, where that is the same everywhere, the uncertainty.

    Attributes:
        array: its name in field.vtu.
        what: the same in words.
        values: (n,).
        scale: that of all the field's sites, so that every plane through them has the same.
    """

    array: str
    what: str
    values: np.ndarray
    scale: Scale

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], rows: np.ndarray, log: bool | None = None) -> "Backdrop":
        """For the field at some rows, from the (n,) arrays of field.vtu. A mean that varies is all it needs."""
        mean = arrays["mean"]
        if varies(mean[rows]) or "deviation_after" not in arrays:
            return cls("mean", "mean", mean, Scale.of(mean[rows], FIELD, log))
        name = "deviation_after"
        what = "remaining uncertainty"
        if not np.isfinite(arrays[name]).any():
            name = "deviation_before"
            what = "standard deviation"
        return cls(name, what, arrays[name], Scale.of(arrays[name][rows], UNCERTAINTY, log))

    def label(self, field: str) -> str:
        """For a colour bar."""
        return f"{self.what} of {in_a_sentence(field)}"
