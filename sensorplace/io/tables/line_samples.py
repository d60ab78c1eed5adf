"""OpenFOAM's samples along a line, which have no header. A name such as mid_line_T_p.xy ends in the fields."""

import re
from pathlib import Path

from sensorplace.errors import ReadError

_VECTOR = re.compile(r"U(?:Mean|rel|[.ab].*)?|vorticity|wallShearStress|grad\([^U]\w*\)")
_USUAL_SCALAR = re.compile(r"(?:[Tpkhe]|p_rgh|epsilon|omega|nut|nuTilda|rho|alphat|alpha\..+)(?:Mean|Prime2Mean)?")


def with_header(text: str, path: Path) -> tuple[str, list[str]]:
    """The text under a header and with blanks alone between its numbers; and remarks on what the name leaves open."""
    width = len(text.lstrip().partition("\n")[0].split())
    words = re.split(r"_(?!rgh)", path.name.partition(".xy")[0])
    # The line's own name takes the first word, and perhaps more. A place is one coordinate or three.
    endings = [words[start:] for start in range(1, len(words))]
    fitting = [fields for fields in endings if width - len(_columns(fields)) in (1, 3)]
    fitting = [fields for fields in fitting if not any(field[:1].isdigit() for field in fields)]
    if not fitting:
        raise ReadError(
            f"{path} has no header, and its name does not account for its {width} columns. "
            "Put a line such as '# x y z T' at its top."
        )
    fields = fitting[0]
    if len(fitting) > 1 and not any(map(_is_usual, fields[: -len(fitting[1])])):
        raise ReadError(
            f"{path} has no header. By its name it holds one coordinate and {', '.join(fields)}, or three and "
            f"{', '.join(fitting[1])}. Put a line such as '# x y z T' at its top."
        )
    columns = _columns(fields)
    axes = "xyz"[: width - len(columns)]
    remarks = []
    if len(axes) == 3 and len(fields) == 1 and not _is_usual(fields[0]):
        remarks.append(f"has no header, and is read as x, y, z and the scalar {fields[0]!r}, not as x and a vector.")
    return " ".join([*axes, *columns]) + "\n" + text.replace("\t", " "), remarks


def _is_usual(field: str) -> bool:
    return bool(_VECTOR.fullmatch(field) or _USUAL_SCALAR.fullmatch(field))


def _columns(fields: list[str]) -> list[str]:
    columns = []
    for field in fields:
        if _VECTOR.fullmatch(field):
            columns += [f"{field}_{axis}" for axis in "xyz"]
        else:
            columns.append(field)
    return columns
