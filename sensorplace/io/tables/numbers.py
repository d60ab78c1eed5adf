"""Numbers as people and spreadsheets spell them."""

import re

import numpy as np

GAPS = frozenset(["", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none", "nd", "-", "--", "–", "—", ".", "?"])

# Solvers write an overflow as float32's greatest number.
DIVERGED = 3.4e38

_CURRENCIES = "$£€¥₹"
_MARKS = {".": ",", ",": "."}
_TO_ASCII = str.maketrans("−－＋．", "--+.")
# A whole number with one group of thousands, or a number with three decimals: 1,234 and 1.234 are either.
_EITHER = r"[-+−]?[1-9]\d{0,2}[.,]\d{3}"
_PROOF = {
    mark: re.compile(
        rf"(?m)^(?!{_EITHER}$)[-+−]?"
        rf"(?:[\d{other}' \xa0\u202f]*[{mark}]\d+(?:[eE][-+]?\d+)?|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})$"
    )
    for mark, other in _MARKS.items()
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}'’ \xa0\u2009\u202f]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _MARKS.items()
}


def without_currency(cells: np.ndarray) -> np.ndarray:
    """The cells without the sign that a spreadsheet puts on money. Several signs stay, since their sums differ."""
    text = "".join(cells)
    if len(signs := [sign for sign in _CURRENCIES if sign in text]) != 1:
        return cells
    return np.array([cell.replace(signs[0], "", 1).strip() for cell in cells], object)


def proven_marks(text: str) -> list[str]:
    """The decimal marks that some cell can only be read with. The text has one cell a line."""
    return [mark for mark, proof in _PROOF.items() if proof.search(text)]


def ambiguous_cell(text: str, marks: str) -> str | None:
    """The first cell with one of these marks that reads as two different numbers."""
    found = re.search(rf"(?m)^(?=.*[{marks}]){_EITHER}$", text)
    return found[0] if found else None


def to_numbers(cells: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """The cells as float64 with NaN for a gap, and a mask of those that are neither a number nor a gap."""
    if mark == "." and "_" not in "".join(cells):
        try:
            return np.where(cells == "", "nan", cells).astype(np.float64), np.zeros(len(cells), bool)
        except ValueError:
            pass
    parsed = {cell: _number(cell, mark) for cell in set(cells)}
    numbers = np.array([parsed[cell] for cell in cells], object)
    return numbers.astype(np.float64), np.array([number is None for number in numbers], bool)


def _number(cell: str, mark: str) -> float | None:
    if cell.casefold() in GAPS:
        return np.nan
    cell = cell.translate(_TO_ASCII).removeprefix("'")
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-\d{mark}]", "", cell)
    # Python would read 1_000, and a point where the mark is a comma.
    if "_" in cell or (mark == "," and "." in cell):
        return None
    try:
        return float(re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", cell.replace(mark, ".")))
    except ValueError:
        return None
