"""The little of OpenFOAM's own file format that VTK's reader needs help with."""

import gzip
import re
from pathlib import Path

import numpy as np

from sensorplace.io.meshes.guards import blaming, check_claim, damaged
from sensorplace.io.meshes.names import as_folder_time

MESH_FILES = ("points", "faces", "owner", "neighbour", "boundary")
# Enough of a file for its banner, its header and its dimensions.
_HEAD = 8192
_COMMENT = rb"//[^\n]*|/\*.*?\*/"
_COUNT = re.compile(rb"(?:\s|" + _COMMENT + rb")*+(\d+)\s*\(", re.DOTALL)
_HEADER = re.compile(rb"FoamFile\s*\{.*?\}", re.DOTALL)
_FIELD_LIST = re.compile(rb"(?m)^\s*internalField\s+nonuniform\s+List<\w+>\s*(\d+)\s*\(")
_OBJECT = re.compile(rb'\bobject\s+"?([^";\s]+)"?\s*;')
_DIMENSIONS = re.compile(rb"(?m)(?:^|(?<=;))\s*dimensions\s*\[([^\]]*)\]")
# A value with a unit, such as 300 [K].
_UNIT = re.compile(rb"\buniform\s[^;\[]*\[")


def times_in(root: Path) -> dict[float, str]:
    """The name of each time's folder, in order of time."""
    folders = [path for path in root.iterdir() if as_folder_time(path) is not None and path.is_dir()]
    return dict(sorted((float(path.name), path.name) for path in folders))


def stored(path: Path) -> Path | None:
    """The file or its compressed twin, if either is there."""
    return next((file for file in (path, path.with_name(f"{path.name}.gz")) if file.is_file()), None)


def field_name(path: Path) -> str:
    """The field that the solver would read from this file."""
    return path.name.removesuffix(".gz")


def contents(path: Path) -> bytes:
    with blaming(path):
        return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def head_of(path: Path) -> bytes:
    with blaming(path), gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        return file.read(_HEAD)


def without_comments(text: bytes) -> bytes:
    return re.sub(_COMMENT, b" ", text, flags=re.DOTALL)


def declared_name(head: bytes) -> str | None:
    """The `object` in a file's header, by which VTK's reader knows a field. The solver goes by the file's name."""
    header = _HEADER.search(head)
    found = _OBJECT.search(header[0]) if header else None
    return found[1].decode(errors="replace") if found else None


def has_named_dimensions(head: bytes) -> bool:
    """Whether the dimensions are given otherwise than as the five or seven exponents that VTK's reader knows."""
    found = _DIMENSIONS.search(without_comments(head))
    return found is not None and not re.fullmatch(rb"\s*([-+.\d]+(\s+|$)){5,7}", found[1])


def exponents_in(head: bytes) -> list[float]:
    """The exponents of a field's dimensions. There are none if the dimensions are named, or missing."""
    found = _DIMENSIONS.search(without_comments(head))
    try:
        return [float(word) for word in found[1].split()] if found else []
    except ValueError:
        return []


def plainly(path: Path) -> bytes:
    """A field's file as VTK's reader needs it: under its own name, with numbers for dimensions, and every patch."""
    # The solver needs no entry for a patch with no faces, or of a type that dictates its condition.
    text = re.sub(rb"(?m)^\s*boundaryField\s*\{", rb'\g<0> ".*" { type zeroGradient; }', contents(path), count=1)
    head = _OBJECT.sub(lambda _: f'object "{field_name(path)}";'.encode(), text[:_HEAD], count=1)
    return _DIMENSIONS.sub(b"\ndimensions [0 0 0 0 0 0 0]", head) + text[_HEAD:]


def has_macros(path: Path) -> bool:
    text = contents(path)
    if re.search(rb"format\s+binary", text[:_HEAD]):
        return False
    return bool(re.search(rb"[$#][A-Za-z{:]", text) or _UNIT.search(text))


def check_list(path: Path) -> None:
    """VTK allocates a list by its count, and takes a binary one that ends early without a word."""
    text = contents(path)
    tail = re.sub(rb"(?sm)/\*.*?\*/|^\s*(//|#)[^\n]*|(?<=[)};])\s*//[^\n]*\s*\Z", b"", text[-4096:])
    # Binary numbers may look like the start of a comment, and hold zero bytes, which no text does.
    endings = [tail] if b"\0" in tail else [tail, without_comments(tail)]
    if not any(ending.rstrip().endswith((b")", b"}", b";")) for ending in endings):
        raise damaged(path, "it ends in the middle")
    if start := _list_start(text) or _FIELD_LIST.search(without_comments(text[:_HEAD])):
        check_claim(path, int(start[1]), len(text) - start.end(), "values")


def read_points(path: Path) -> np.ndarray:
    """(n, 3) float64."""
    text = contents(path)
    with blaming(path):
        start = _list_start(text)
        if start is None:
            return np.empty((0, 3))
        count = int(start[1])
        header = text[: start.start()]
        if re.search(rb"format\s+binary", header):
            order = ">" if b"MSB" in header else "<"
            size = 4 if b"scalar=32" in header else 8
            return np.frombuffer(text, f"{order}f{size}", 3 * count, start.end()).reshape(count, 3).astype(np.float64)
        listed = text[start.end() : text.rfind(b")")]
        numbers = (without_comments(listed) if b"/" in listed else listed).translate(bytes.maketrans(b"()", b"  "))
        return np.fromstring(numbers, sep=" ", count=3 * count).reshape(count, 3)


def uncollate(path: Path) -> list[bytes]:
    """Each processor's own file, from a collated one: a header, and then a counted string of bytes for each."""
    text = contents(path)
    at = text.find(b"}", text.find(b"FoamFile")) + 1
    outer = text[:at]
    blocks = []
    while start := _COUNT.match(text, at):
        check_claim(path, int(start[1]), len(text) - start.end() - 1, "bytes")
        at = start.end() + int(start[1]) + 1
        blocks.append(text[start.end() : at - 1])
    if b"decomposedBlockData" not in outer or not blocks:
        raise damaged(path, "it holds no processor's data")
    # Only the first has a header. Later releases leave that out too, and say in the outer one what it would hold.
    header = _HEADER.search(blocks[0][:_HEAD])
    inner = header[0] if header else re.sub(rb"(?m)^\s*(format|class)\s.*", b"", outer).replace(b"data.", b"")
    return [block if b"FoamFile" in block[:_HEAD] else inner + b"\n" + block for block in blocks]


def _list_start(text: bytes) -> re.Match[bytes] | None:
    """The count of a list that follows the header at once, as in the files of a mesh."""
    header = _HEADER.search(text, 0, _HEAD)
    return _COUNT.match(text, header.end()) if header else None
