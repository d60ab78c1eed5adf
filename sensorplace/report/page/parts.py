"""What the template lays out: the answer, sections, and bars that it draws itself, to be read on a phone too."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sensorplace.core.support.table import Table
from sensorplace.report.page.panels import Panel
from sensorplace.report.page.pictures import Picture
from sensorplace.report.page.player import Player

# A table with more rows than a screen holds would part the sections, and goes to the end.
_LONG_TABLE = 24


class Bar(NamedTuple):
    """One row of a chart: its length in percent of the longest, and the figures beside it."""

    name: str
    length: float
    figures: Sequence[str]
    stands_out: bool


class Bars(NamedTuple):
    title: str
    rows: list[Bar]

    @classmethod
    def of(
        cls, title: str, names: Sequence[str], values: np.ndarray, figures: Sequence[Sequence[str]], chief: int | None
    ) -> "Bars":
        """A bar for each value. That at the position `chief` stands out."""
        values = np.nan_to_num(values, nan=0, posinf=0)
        lengths = (100 * values / (values.max() or 1)).round(1).tolist()
        rows = enumerate(zip(names, lengths, figures, strict=True))
        return cls(title, [Bar(*row, stands_out=position == chief) for position, row in rows])


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The result in one sentence, what it means, and a few figures to set large, each with what it is."""

    sentence: str
    meaning: str = ""
    headlines: list[tuple[str, str]]
    bars: Bars | None = None
    small_print: str = ""


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, and what they introduce. Each group of pictures starts a new row."""

    title: str
    text: str
    groups: list[list[Picture]] = field(default_factory=list)
    table: Table | None = None
    bars: Bars | None = None
    panels: list[Panel] = field(default_factory=list)
    player: Player | None = None

    @property
    def has_long_table(self) -> bool:
        return self.table is not None and len(self.table.rows) > _LONG_TABLE
