"""What every kind of file is turned into, before any column has a role."""

from dataclasses import dataclass, field

import numpy as np

from sensorplace.io.tables.column import Column


@dataclass(kw_only=True)
class Sheet:
    """Headings, and the columns under them.

    Attributes:
        lines: (rows,) each row's line in the file, where the source has lines.
        header_line: the header's.
        separator: the character between the cells, where the source is text.
        units: each column's unit, where a row of units or the format gives it.
        above: the label over each column's heading, where the header has two rows.
        remarks: what was left out or guessed, each as the rest of a sentence about the file.
    """

    header: list[str]
    columns: list[Column]
    lines: np.ndarray | None = None
    header_line: int = 1
    separator: str = ""
    units: dict[int, str] = field(default_factory=dict)
    above: dict[int, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
