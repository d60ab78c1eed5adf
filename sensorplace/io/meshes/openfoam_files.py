"""The little of OpenFOAM's own file format that VTK's reader needs help with."""

import gzip
import re
from pathlib import Path

import numpy as np

from sensorplace.io.meshes.guards import blaming, check_claim, damaged

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_BLOCK = re.compile(rb"\s*(?://[^\n]*\s*)*(\d+)\s*\(")


def times_in(root: Path) -> dict[float, str]:
    """The name of each time's folder, in order of time."""
    return dict(sorted((float(p.name), p.name) for p in root.iterdir() if p.is_dir() and _NUMBER.fullmatch(p.name)))


def stored(path: Path) -> Path | None:
    """The file or its compressed twin, if either is there."""
    return next((file for file in (path, path.with_name(f"{path.name}.gz")) if file.is_file()), None)


def contents(path: Path) -> bytes:
    with blaming(path):
        return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def _list_start(text: bytes) -> re.Match[bytes] | None:
    """The count that opens the first list after the header."""
    return re.compile(rb"(?<![\w.])(\d+)\s*\(").search(text, text.find(b"}") + 1)


def check_list(path: Path) -> None:
    """VTK allocates a list by its count, and takes a binary one that ends early without a word."""
    text = contents(path)
    if (
        not re.sub(rb"(?sm)/\*.*?\*/|^\s*(//|#)[^\n]*|(?<=[)};])\s*//[^\n]*\s*\Z", b"", text[-4096:])
        .rstrip()
        .endswith((b")", b"}", b";"))
    ):
        raise damaged(path, "it ends in the middle")
    if start := _list_start(text):
        check_claim(path, int(start[1]), len(text) - start.end(), "values")


def read_points(path: Path) -> np.ndarray:
    """(n, 3) float64."""
    text = contents(path)
    with blaming(path):
        if (start := _list_start(text)) is None:
            return np.empty((0, 3))
        count, header = int(start[1]), text[: start.start()]
        if re.search(rb"format\s+binary", header):
            dtype = (">" if b"MSB" in header else "<") + ("f4" if b"scalar=32" in header else "f8")
            return np.frombuffer(text, dtype, 3 * count, start.end()).reshape(count, 3).astype(np.float64)
        numbers = text[start.end() : text.rfind(b")")].translate(bytes.maketrans(b"()", b"  "))
        return np.fromstring(numbers, sep=" ", count=3 * count).reshape(count, 3)


def uncollate(path: Path) -> list[bytes]:
    """Each processor's own file, from a collated one: a header, and then a counted string of bytes for each."""
    text = contents(path)
    at, blocks = text.find(b"}", text.find(b"FoamFile")) + 1, []
    outer = text[:at]
    while start := _BLOCK.match(text, at):
        check_claim(path, int(start[1]), len(text) - start.end() - 1, "bytes")
        at = start.end() + int(start[1]) + 1
        blocks.append(text[start.end() : at - 1])
    if b"decomposedBlockData" not in outer or not blocks:
        raise damaged(path, "it holds no processor's data")
    # Only the first has a header. Later releases leave that out too, and say in the outer one what it would hold.
    header = re.search(rb"(?s)FoamFile\s*\{.*?\}", blocks[0][:4096])
    inner = header[0] if header else re.sub(rb"(?m)^\s*(format|class)\s.*", b"", outer).replace(b"data.", b"")
    return [block if b"FoamFile" in block[:4096] else inner + b"\n" + block for block in blocks]
