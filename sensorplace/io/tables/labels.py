"""Names as they stand in a table: those of sensors, and any text that a spreadsheet would alter."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sensorplace.core.sites import Sites

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet takes for a formula, a number, a date or a truth value. Short whole numbers survive it.
_AT_RISK = re.compile(
    rf"(?![1-9]\d{{0,10}}\Z|0\Z)'*(?:[-=+@#$€£\s＝＋－＠]|[(.,]?\d|(?:true|false)\Z|(?:{_MONTH})[a-z]*[-/. ]?\d)",
    re.IGNORECASE,
)


def protect(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it or change it."""
    return f"'{text}" if _AT_RISK.match(text) else text


def unprotect(text: str) -> str:
    """The inverse of `protect`. Any other leading apostrophe is part of the name, and stays."""
    return text[1:] if text.startswith("'") and _AT_RISK.match(text[1:]) else text


def sensor_names(sites: "Sites", sensors: Sequence[int]) -> list[str]:
    """Each sensor's station, or S1, S2 and so on where the sites have no names."""
    if sites.names is None:
        return _numbered(sites, sensors)
    sites.require_whole("Naming stations")
    return [sites.names[row] for row in sensors]


def _numbered(sites: "Sites", sensors: Sequence[int]) -> list[str]:
    """Gauges of different fields that follow each other at one place are one instrument, with one name."""
    rows = sites.ids.new_tensor(list(sensors))
    places = sites.take(sites.points, rows).tolist()
    fields = sites.take(sites.field_numbers, rows).tolist()
    names = []
    number = 0
    held: set[int] = set()
    for i, (place, field) in enumerate(zip(places, fields, strict=True)):
        if i == 0 or place != places[i - 1] or field in held:
            number += 1
            held.clear()
        held.add(field)
        names.append(f"S{number}")
    return names
