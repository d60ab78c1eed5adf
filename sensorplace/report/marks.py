"""The sites to mark on a map, or in ParaView. It imports no Matplotlib."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from sensorplace.core.design import Design
from sensorplace.core.support.checks import as_tensor, to_numpy
from sensorplace.io.writers.sensors import ranks_of

if TYPE_CHECKING:
    from sensorplace.studies.result import Result
    from sensorplace.studies.shrinking import Shrinkage

# More candidates than this are a zone, and not mounting points to mark one by one.
MOST_CANDIDATES_MARKED = 400


def _nobody() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Marks:
    """The rows to mark: new sensors in their order, existing ones, and stations that close.

    Attributes:
        ranks: the number of each new row, which the rows of one probe share.
        candidates: where sensors were allowed, if that was not everywhere.
        detected, missed: where the leaks are, for which detectors do and do not raise the alarm.
        goals: the rows of each quantity that the sensors are for.
        names: what the key calls the new sensors and the existing ones.
    """

    new: np.ndarray = field(default_factory=_nobody)
    ranks: np.ndarray = field(default_factory=_nobody)
    existing: np.ndarray = field(default_factory=_nobody)
    closed: np.ndarray = field(default_factory=_nobody)
    candidates: np.ndarray = field(default_factory=_nobody)
    detected: np.ndarray = field(default_factory=_nobody)
    missed: np.ndarray = field(default_factory=_nobody)
    goals: tuple[np.ndarray, ...] = ()
    names: tuple[str, str] = ("new", "existing")

    @classmethod
    def of(cls, design: Design | None) -> "Marks":
        """Every process must call this, since each knows only its own candidates."""
        if design is None:
            return cls()
        marks = cls(to_numpy(design.indices), ranks_of(design), to_numpy(design.existing))
        return replace(marks, candidates=_candidates(design))

    @classmethod
    def of_result(cls, result: "Result") -> "Marks":
        """Those of its shrinkage, if a network was shrunk, or else of its design."""
        if result.shrinkage is not None:
            return cls.of_shrinkage(result.shrinkage)
        return cls.of(result.design)

    @classmethod
    def of_shrinkage(cls, shrinkage: "Shrinkage") -> "Marks":
        marks = cls.of(shrinkage.design)
        return replace(marks, closed=to_numpy(shrinkage.closed), candidates=_nobody(), names=("kept", "compulsory"))

    def among(self, rows: np.ndarray) -> "Marks":
        """With one row for each probe: the one among these rows, if it has any."""
        order = np.lexsort((~np.isin(self.new, rows), self.ranks))
        ranks, first = np.unique(self.ranks[order], return_index=True)
        return replace(self, new=self.new[order[first]], ranks=ranks)

    @property
    def rows(self) -> np.ndarray:
        return np.r_[self.new, self.existing, self.closed]


def _candidates(design: Design) -> np.ndarray:
    given = design.rules.get("candidates")
    if given is None:
        return _nobody()
    sites = design.sites
    given = to_numpy(as_tensor(given, "candidates"))
    if given.dtype == bool:
        # A refined design has more sites than its mask.
        given = np.pad(given, (0, len(sites) - len(given)))
    rows = to_numpy(sites.join(sites.own_rows(given, "candidates")))
    is_everywhere = len(np.union1d(rows, to_numpy(design.sensors))) == sites.count
    return _nobody() if is_everywhere else rows
