"""Text that has to be put in order before it is a table: solvers' exports, and files of several tables."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from sensorplace.errors import ReadError
from sensorplace.io.tables.cells import cut
from sensorplace.io.tables.column import Column
from sensorplace.io.tables.framing import frame
from sensorplace.io.tables.options import TableOptions, suffix_of
from sensorplace.io.tables.probes import is_probes, parse_probes
from sensorplace.io.tables.sheet import Sheet

# Lines of %, of which the first names the model, or the last starts with a coordinate or has a column for each time.
_COMSOL_PREAMBLE = re.compile(r"(?=% Model:)(?:%.*\n)+|(?:%.*\n)*%(?: ?[xXrR][ ,\t]|.* @ \S+=).*\n(?!%)")
_COMSOL_HEADING = re.compile(r"\S+(?: \(\S*\))?(?: @ (?:\d+: )?[^\s=]+=[^\s,]+(?:, [^\s=]+=[^\s,]+)*)?")
# In the RDB format a row of widths follows the header, and each station may have a table of its own.
_RDB_HEADER = re.compile(r"(?m)^[^#\n].*\n\d+[sdn](?:\t\d+[sdn])+$")


def text_sheets(text: str, path: Path, options: TableOptions) -> Iterator[Sheet]:
    """The tables in a file's text. Nearly always there is one."""
    if is_probes(text):
        yield _probes_sheet(text, path)
    elif preamble := _COMSOL_PREAMBLE.match(text):
        yield frame(cut(_with_comsol_header(text, preamble, path), path, options), path)
    elif suffix_of(path) == ".xy" and not text.startswith("#"):
        yield frame(cut(_with_set_header(text, path), path, options, first_line=0), path)
    elif _RDB_HEADER.search(text, 0, 2**17):
        starts = [header.start() for header in _RDB_HEADER.finditer(text)]
        line = 1 + text.count("\n", 0, starts[0])
        for start, stop in zip(starts, [*starts[1:], len(text)], strict=True):
            sheet = frame(cut(text[start:stop], path, options, line), path)
            line += text.count("\n", start, stop)
            if len(sheet.columns[0]) or len(starts) == 1:
                yield sheet
    else:
        yield frame(cut(text, path, options), path)


def _probes_sheet(text: str, path: Path) -> Sheet:
    """A row for each time and probe. The file is named after its field."""
    probes = parse_probes(text, path)
    steps, count, width = probes.values.shape
    field = path.name.removesuffix(".gz")
    names = [field] if width == 1 else [f"{field}:{component}" for component in range(width)]
    columns = [
        probes.times.repeat(count),
        *np.tile(probes.points, (steps, 1)).T,
        *probes.values.reshape(-1, width).T,
    ]
    return Sheet(header=["time", "x", "y", "z", *names], columns=[Column(pa.array(column)) for column in columns])


def _with_comsol_header(text: str, preamble: re.Match[str], path: Path) -> str:
    """The text with only the last of COMSOL's lines of %, whose headings hold blanks and commas without quotes."""
    *titles, header = preamble[0].splitlines()
    body = text[preamble.end() :]
    if header.startswith(("% Coordinates", "% Grid")):
        raise ReadError(f"{path} is in COMSOL's sectionwise or grid format. Export it as a spreadsheet, or as VTK.")
    header = header.removeprefix("%").strip()
    if "," in body[:200]:
        headings = [heading.strip('"') for heading in re.split(r",(?! )", header)]
        separator = ","
    else:
        headings = re.split(r"\s{2,}", header)
        separator = " "
        if len(headings) != len(body[: body.find("\n")].split()):
            headings = _COMSOL_HEADING.findall(header)
    if separator == " ":
        body = re.sub(r"[ \t]+", ",", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", body))
    return "\n" * len(titles) + ",".join(f'"{heading}"' for heading in headings) + "\n" + body


def _with_set_header(text: str, path: Path) -> str:
    """OpenFOAM's samples along a line have no header. The file's name, such as line_T_p.xy, ends in its fields."""
    first = text[: text.find("\n")].split()
    parts = path.name.partition(".xy")[0].replace("p_rgh", "p-rgh").split("_")
    fields = [part.replace("p-rgh", "p_rgh") for part in parts[1:]]
    columns = []
    for field in fields:
        is_vector = re.fullmatch(r"U(?:Mean|[._a-b].*)?", field)
        columns += [f"{field}_{axis}" for axis in "xyz"] if is_vector else [field]
    axes = len(first) - len(columns)
    if not fields or axes not in (1, 3):
        raise ReadError(
            f"{path} has no header, and its name does not account for its {len(first)} columns. "
            "Put a line such as '# x y z T' at its top."
        )
    return " ".join([*"xyz"[:axes], *columns]) + "\n" + text
