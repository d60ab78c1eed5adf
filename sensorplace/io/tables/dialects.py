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
from sensorplace.io.tables.line_samples import with_header
from sensorplace.io.tables.options import TableOptions, suffix_of
from sensorplace.io.tables.probes import field_of, is_probes, parse_probes
from sensorplace.io.tables.sheet import Sheet

# Lines of %, of which the first names the model, or the last starts with a coordinate or has a column for each time.
_COMSOL_PREAMBLE = re.compile(r"(?=% Model:)(?:%.*\n)+|(?:%.*\n)*%(?: ?[xXrR][ ,\t]|.* @ \S+=).*\n(?!%)")
_COMSOL_HEADING = re.compile(r"\S+(?: \(\S*\))?(?: @ (?:\d+: )?[^\s=]+=[^\s,]+(?:, [^\s=]+=[^\s,]+)*)?")
# A comma parts two headings, unless a sweep's next parameter follows, or it lies in an expression such as d(T,x).
_COMSOL_COMMA = re.compile(r",(?! )(?![^()]*(?:\([^()]*\)[^()]*)*\))")
# In the RDB format a row of widths follows the header, and each station may have a table of its own.
_RDB_HEADER = re.compile(r"(?m)^[^#\n].*\n\d+[sdn](?:\t\d+[sdn])+$")


def text_sheets(text: str, path: Path, options: TableOptions) -> Iterator[Sheet]:
    """The tables in a file's text. Nearly always there is one."""
    if is_probes(text):
        yield _probes_sheet(text, path)
    elif preamble := _COMSOL_PREAMBLE.match(text):
        yield frame(cut(_with_comsol_header(text, preamble, path), path, options), path)
    elif suffix_of(path) == ".xy" and re.match(r"\s*[-+.\d]", text):
        headed, remarks = with_header(text, path)
        sheet = frame(cut(headed, path, options, first_line=0), path)
        sheet.remarks += remarks
        yield sheet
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
    field = field_of(path)
    names = [field] if width == 1 else [f"{field}:{component}" for component in range(width)]
    columns = [
        probes.times.repeat(count),
        *np.tile(probes.points, (steps, 1)).T,
        *probes.values.reshape(-1, width).T,
    ]
    sheet = Sheet(header=["time", "x", "y", "z", *names], columns=[Column(pa.array(column)) for column in columns])
    if probes.replaced:
        sheet.remarks.append(f"goes back in time, as at a restart. Later lines replace {probes.replaced:,} of its own.")
    return sheet


def _with_comsol_header(text: str, preamble: re.Match[str], path: Path) -> str:
    """The text with only the last of COMSOL's lines of %, whose headings hold blanks and commas without quotes."""
    *titles, header = preamble[0].splitlines()
    body = text[preamble.end() :]
    if header.startswith(("% Coordinates", "% Grid")):
        raise ReadError(f"{path} is in COMSOL's sectionwise or grid format. Export it as a spreadsheet, or as VTK.")
    header = header.removeprefix("%").strip()
    if "," in body[:200]:
        headings = [heading.strip('"') for heading in _COMSOL_COMMA.split(header)]
        separator = ","
    else:
        headings = re.split(r"\s{2,}", header)
        separator = " "
        if len(headings) != len(body[: body.find("\n")].split()):
            headings = _COMSOL_HEADING.findall(header)
    if headings[:2] in (["r", "z"], ["R", "Z"]):
        # An axisymmetric model is a plane, with its axis upright.
        headings[:2] = "x", "y"
    if separator == " ":
        body = re.sub(r"[ \t]+", ",", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", body))
    return "\n" * len(titles) + ",".join(f'"{heading}"' for heading in headings) + "\n" + body
