"""What stands between a damaged file and a crash, a wall of noise or a field of zeros."""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sensorplace.core.support.memory import in_words
from sensorplace.errors import ReadError

MAX_ITEMS = 2**31 - 1
MAX_INDEX_BYTES = 256 * 10**6
MAX_NESTING = 100
# Deflate cannot do better than 1,032 to 1, and LZMA stays below this.
MAX_COMPRESSION = 10_000

# How parsers, h5py and NumPy report bytes that make no sense.
_SYMPTOMS = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, ArithmeticError, RuntimeError, MemoryError),
    *(ElementTree.ParseError, struct.error, zlib.error),
)


def damaged(where: object, cause: object) -> ReadError:
    """The error for a file that has been shown not to hold what its format promises."""
    return ReadError(f"{where} is damaged or cut short: {str(cause).rstrip('.')}. Write or copy it again.")


def unreadable(where: object, cause: object) -> ReadError:
    """The error for a file that a parser gave up on, which may be the parser's fault as well as the file's."""
    return ReadError(
        f"{where} cannot be read: {str(cause).rstrip('.')}. If it was cut short, write or copy it again. "
        "If it is whole, it is in a form that is not supported."
    )


def present(path: Path, named_by: object = None) -> Path:
    """The path, if a file with something in it is there."""
    if not path.is_file():
        though = f", though {named_by} names it" if named_by else ""
        raise ReadError(f"{path} does not exist{though}.")
    if not path.stat().st_size:
        raise damaged(path, "it is empty")
    return path


def beside(index: Path, name: str) -> Path:
    """The file that an index names. It may have been written on Windows, or moved together with the index."""
    named = index.parent / name.strip().replace("\\", "/")
    moved = index.parent / named.name
    absolute = re.match(r"\s*([A-Za-z]:)?[/\\]", name)
    if absolute and not named.exists() and moved.exists():
        return present(moved, index)
    return present(named, index)


def check_claim(where: object, count: int, room: float, what: str) -> None:
    """Refuse a header's count that is past the limit, or past the room that the file has for it."""
    if not 0 <= count <= room:
        raise damaged(where, f"its header claims {count:,} {what}, which it cannot hold")
    if count > MAX_ITEMS:
        raise ReadError(f"{where} claims {count:,} {what}, and the limit is {MAX_ITEMS:,}.")


def check_last_number(where: object, text: bytes) -> None:
    """Refuse a text that ends inside a number, which shows only where those before it are all spelled alike."""
    spelled = re.search(rb"(?i)(?:\s+-?\d\.\d{4,}e[-+]\d\d){5}\s+-?(\d(?:\.\d*(?:e[-+]?\d?)?)?)\Z", text[-256:])
    if spelled and len({len(word.lstrip(b"-")) for word in spelled[0].split()[:-1]}) == 1 and spelled[1] != b"0":
        raise damaged(where, "it ends inside its last number")


def check_nesting(where: object, depth: int) -> None:
    if depth > MAX_NESTING:
        raise ReadError(f"{where} is nested more than {MAX_NESTING} deep, which is the limit, or refers to itself.")


@contextmanager
def blaming(where: object) -> Iterator[None]:
    """Turn a parser's exception into an error that names the file."""
    try:
        yield
    except PermissionError as error:
        raise ReadError(f"{error.filename or where} cannot be read: permission is denied.") from error
    except _SYMPTOMS as error:
        if "truncated file" in str(error):
            # HDF5 keeps the file's length in its header.
            raise damaged(where, error) from error
        raise unreadable(where, f"{error} is missing" if isinstance(error, KeyError) else error) from error


@contextmanager
def vtk_errors(where: object, harmless: str | None = None) -> Iterator[None]:
    """Keep VTK quiet, and raise its first error or warning, bar those that match `harmless`, with the file's name."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window = vtkStringOutputWindow()
    before = vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.ConvertToVerbosity(vtkLogger.GetCurrentVerbosityCutoff())
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(before)
    output = window.GetOutput()
    text = output.decode(errors="replace") if isinstance(output, bytes) else output
    for report in re.split(r"(?:ERROR|(?:Generic )?Warning): In .*, line \d+\n", text):
        if report.strip() and not (harmless and re.search(harmless, report)):
            raise unreadable(where, " ".join(re.sub(r"vtk\w+ \((0x)?\w+\): ", "", report).split())[:400])


def read_index(path: Path) -> bytes:
    """The bytes of a file that only describes others."""
    size = present(path).stat().st_size
    if size > MAX_INDEX_BYTES:
        raise ReadError(f"{path} is {in_words(size)}, and the limit for an index is {in_words(MAX_INDEX_BYTES)}.")
    return path.read_bytes()


def parse_xml(path: Path) -> ElementTree.Element:
    """The root of an XML index. Expat itself bounds the expansion of entities, and fetches none."""
    parser: Any = ElementTree.XMLPullParser(("start", "end"))
    text = read_index(path).lstrip()
    depth = 0
    root = None
    with blaming(path):
        for start in range(0, len(text), 2**16):
            parser.feed(text[start : start + 2**16])
            for event, element in parser.read_events():
                if root is None:
                    root = element
                depth += 1 if event == "start" else -1
                check_nesting(path, depth)
        parser.close()
    assert root is not None
    return root
