"""Which files are tables, and the options that settle an ambiguous one."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sensorplace.errors import ReadError, SensorPlaceError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
ARRAY_SUFFIXES = (".npy", ".npz")


def is_table(path: Path) -> bool:
    """Whether the file's extension is that of a table or an array."""
    return path.suffix.lower() in TEXT_SUFFIXES + WORKBOOK_SUFFIXES + ARRAY_SUFFIXES


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How a table was saved. Whatever is None is worked out from the file.

    Attributes:
        encoding: a Python codec, such as "cp1252".
        separator: the character between cells, or "tab", or "space" for any run of blanks.
        decimal: the decimal mark, "." or ",".
        date_format: a `strptime` format, such as "%d/%m/%Y".
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError) as error:
            raise SensorPlaceError(f"{self.encoding!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from error
        if self.separator not in (None, "tab", "\\t", "space") and len(str(self.separator).strip('"\r\n')) != 1:
            raise SensorPlaceError(f"The separator must be one character, 'tab' or 'space', not {self.separator!r}.")
        if self.decimal not in (None, ".", ","):
            raise SensorPlaceError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")


DETECT = TableOptions()


class WhichFieldError(ReadError):
    """A table has several fields, and none of them was named. `names` lists them."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(f"{message} Choose with field= or --field.")
        self.names = list(names)
