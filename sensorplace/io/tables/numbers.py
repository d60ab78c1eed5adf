"""Numbers as people and spreadsheets spell them, and what agencies write in place of one."""

import re

GAPS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "--", "–", "—", ".", "?"]
)

# Solvers write an overflow as float32's greatest number.
DIVERGED = 3.4e38

CURRENCIES = "$£€¥₹"
_OTHER_MARK = {".": ",", ",": "."}
_TO_ASCII = str.maketrans("−－＋．", "--+.")

# These three kinds of pattern are run by Arrow over whole columns.
PLAIN = {mark: rf"^-?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?$" for mark in _OTHER_MARK}
# A whole number with one group of thousands, or a number with three decimals: 1,234 and 1.234 are either.
EITHER = {marks: rf"^[-+−]?[1-9]\d{{0,2}}[{marks}]\d{{3}}$" for marks in (",", ".,")}
# A cell that shows which the decimal mark is, unless it is `EITHER`.
PROOF = {
    mark: rf"^[<>]? ?[-+−]?([\d{other}' \xa0\x{{202f}}]*[{mark}]\d+([eE][-+]?\d+)?|\d{{1,3}}([{other}]\d{{3}}){{2,}})$"
    for mark, other in _OTHER_MARK.items()
}

_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}'’ \xa0\u2009\u202f]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}
# After "<" comes the name of a limit, such as LOD or MDL. Loggers also write <Samp, for too few samples.
_TOO_LITTLE = re.compile(
    r"<\s*(?:\w?[dqr]l|l{1,2}o?[dqr]|l\.[dq]\.|bg|nw?g|\D*(?:limit|detect)\D*)?"
    r"|bdl|bql|lod|loq|t|tr|trace|(?:not |non-?)detect\w*|below \D+",
    re.IGNORECASE,
)
# A limit, perhaps among a laboratory's letters: <0.5, ND<0.5, <0.5 U or <LOD (0.5).
_LIMIT = re.compile(r"[A-Za-z ]*([<≤>≥])[=A-Za-z (]*([-+−]?[\d.,][\d.,' ]*?(?:[eE][-+]?\d+)?)[A-Za-z )]*")
_ANGLE = re.compile(
    r"([NSEW]?)\s*\+?(-?)(\d+(?:\.\d+)?)[°º: ]*(?:(?<!\d)(\d+(?:\.\d+)?)['′’: ]*)?(?:(?<!\d)(\d+(?:\.\d+)?)[\"″”']*)?"
    r"\s*([NSEW]?)"
)


def to_number(cell: str, mark: str) -> float | None:
    """The cell's number under that decimal mark, NaN for a gap, or None if it is neither."""
    if cell.casefold() in GAPS:
        return float("nan")
    cell = cell.translate(_TO_ASCII).removeprefix("'")
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-\d{mark}]", "", cell)
    # Python would read 1_000, and a point where the mark is a comma.
    if "_" in cell or (mark == "," and "." in cell):
        return None
    try:
        # Fortran writes a double's exponent with a D.
        return float(re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", cell.replace(mark, ".")))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether the cell is a number, a sum of money or a limit, under either decimal mark."""
    if cell.replace(".", "", 1).removeprefix("-").isdecimal():
        return True
    bare = cell.strip(f"<>≤≥ {CURRENCIES}")
    return bare.casefold() not in GAPS and any(to_number(bare, mark) is not None for mark in ".,")


def in_place_of_number(cell: str, mark: str) -> tuple[float, str] | None:
    """What stands for a reading that is no number, and the rule that says so. None for a cell that is just wrong."""
    if (found := _LIMIT.fullmatch(cell)) and (limit := to_number(found[2], mark)) is not None and limit == limit:
        if found[1] in "<≤":
            return limit / 2, "below a limit of detection, and read as half of the limit"
        return limit, "above the instrument's range, and read as the limit"
    if cell.casefold() in ("nd", "n.d."):
        return float("nan"), "either no data or not detected, and read as a gap"
    if _TOO_LITTLE.fullmatch(cell):
        return 0.0, "too little to measure, with no limit stated, and read as 0"
    if cell.startswith("#") or not re.search(r"\d", cell):
        return float("nan"), "no number, and read as a gap"
    return None


def to_degrees(cell: str) -> float | None:
    """An angle such as 51°30'26"N or 0.12 W in degrees, or None if the cell is no angle."""
    found = _ANGLE.fullmatch(cell.replace(",", "."))
    if not found:
        return None
    before, minus, degrees, minutes, seconds, after = found.groups()
    size = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    if minus or (before or after) in ("S", "W"):
        return -size
    return size
