"""Which column names the stations, and which station a name or a heading means."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations

import numpy as np

from sensorplace.io.tables.column import groups
from sensorplace.io.tables.coordinates import axis_columns
from sensorplace.io.tables.dates import is_clock, is_date
from sensorplace.io.tables.headings import has_word, hints_at, plain, words
from sensorplace.io.tables.table import Table
from sensorplace.io.tables.units import split_unit

# Names are looked for among so many columns. A wide table's others are all readings.
_MOST_COLUMNS = 60
# A few stations may share a place. A column with more labels than this for each place numbers the rows.
_LABELS_FOR_EACH_PLACE = 1.5
_BETWEEN = re.compile(r"\s*[:|/]\s*|\s+-\s+|[_ .-]")
_WORD_ENDS = re.compile(r"(?=[\W_])|(?<=[\W_])|(?<=\d{4})(?=[A-Za-z])")
# A letter, a version or a year in a file's name may be a station's name by chance.
_COMMON = re.compile(r".|\d{1,3}|(?:19|20)\d\d")
# A country or an agency before a station's code, as in DE/DEBE010.
_PREFIX = re.compile(r"^[A-Za-z]{2,}[/:](?=\w)")


class Names:
    """The stations' names, matched as typed, or else in any letter case if only one fits."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact = {name: i for i, name in reversed(list(enumerate(names)))}
        self._loose: dict[str, int] = {}
        for name, i in self._exact.items():
            self._loose[name.casefold()] = -1 if name.casefold() in self._loose else i
        self._bare: dict[str, int] = {}
        for name, i in self._loose.items():
            if (bare := _without_prefix(name)) != name:
                self._bare[bare] = -1 if bare in self._bare else i

    def place(self, label: str) -> int:
        """The label's place among the names, or −1."""
        return self._exact.get(label, self._loose.get(label.casefold(), -1))

    def in_column(self, label: str) -> int:
        """As `place`, for a cell in a column of names. Either it or the name may have a prefix that the other lacks."""
        if (place := self.place(label)) >= 0:
            return place
        if (bare := _without_prefix(label)) != label:
            return self.place(bare)
        return self._bare.get(label.casefold(), -1)

    def within(self, text: str) -> tuple[int, str]:
        """The longest name that the text starts or ends with, and the rest, as in "Kent: NO2" or "no2_Kent"."""
        if (place := self.place(text)) >= 0:
            return place, ""
        splits = [(text[: gap.start()], text[gap.end() :]) for gap in _BETWEEN.finditer(text)]
        splits += [(end, start) for start, end in splits]
        for name, rest in sorted(splits, key=lambda split: -len(split[0])):
            if name and (place := self.place(name)) >= 0:
                return place, rest
        return -1, text

    def of_file(self, title: str) -> int:
        """The station that a file is named after: as for `within`, or else the only one anywhere in its name."""
        if (place := self.within(title)[0]) >= 0:
            return place
        cuts = [0, *(cut.start() for cut in _WORD_ENDS.finditer(title)), len(title)]
        parts = {title[start:stop] for start, stop in combinations(cuts, 2)}
        places = {self.place(part) for part in parts if part and not _COMMON.fullmatch(part)} - {-1}
        return places.pop() if len(places) == 1 else -1

    def over(self, table: Table, column: int) -> tuple[int, str, str]:
        """The station whose readings a wide table's column holds, and the field and the unit if it says those too."""
        heading = table.header[column]
        above = table.sheet.above.get(column, "")
        if heading and (place := self.place(heading)) >= 0:
            return place, *split_unit(above)
        bare, unit = split_unit(heading)
        if above and (place := self.place(above)) >= 0:
            return place, bare, unit
        return *self.within(bare), unit


def match(labels: Iterable[str], names: Sequence[str]) -> np.ndarray:
    """Each label's place among the names, or −1."""
    return np.array(list(map(Names(names).place, labels)), int)


def name_column(table: Table, spoken: Collection[str] = (), heading: str = "") -> int | None:
    """The column with the most `spoken` names; else the one so headed; else one that tells the places apart.

    Args:
        heading: that of the names in the table of sites.
    """
    given = table.given("name")
    if given is not None:
        return table.joined(given, "-") if given else None
    known = {name.casefold() for name in spoken}
    hits = {i: _hits(table, i, known, heading) for i in _could_be_names(table)} if known else {}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    if headed := [i for i in table.roles("name") if "" not in table.labels(i)]:
        # An id may number the records, beside a column that names the stations.
        is_serial = plain(table.header[headed[0]]) == "id" and table.columns[headed[0]].count == len(table)
        other = _one_for_each_place(table) if is_serial else None
        return other if other is not None and table.columns[other].count < len(table) else headed[0]
    if (column := _one_for_each_place(table)) is not None:
        return column
    # pandas puts the rows' numbers first.
    first = int(table.header[0] in ("", "unnamed") and table.is_numeric(0) and len(table.header) > 1)
    if (
        table.is_numeric(first)
        or first in table.roles("field", "date", "time")
        or table.columns[first].count < len(table)
    ):
        return None
    return first if all(label[:1].isalpha() and not is_date(label) for label in table.labels(first)) else None


def name_column_for(sites: Table, readings: Table) -> int | None:
    """The column of the sites with the names that the readings use: in a column, the header or the file's name."""
    if sites.given("name") is not None:
        return name_column(sites)
    headings = range(min(len(readings.header), 10 * _MOST_COLUMNS))
    given = readings.given("name")
    theirs = [readings.joined(given, "-")] if given else _could_be_names(readings)
    scores = {}
    for column in _could_be_names(sites):
        heading = sites.header[column]
        is_shared = plain(heading) in map(plain, readings.header)
        if sites.is_numeric(column) and column and not (_speaks_of_names(sites, column) or is_shared):
            continue
        labels = [label for label in sites.labels(column) if label]
        names = Names(labels)
        known = {label.casefold() for label in labels}
        in_column = max((_hits(readings, i, known, heading) for i in theirs), default=0)
        in_header = len({names.over(readings, i)[0] for i in headings} - {-1})
        if sites.is_numeric(column) and not _speaks_of_names(sites, column):
            # Small numbers meet by chance, so every one has to.
            in_header *= all(names.place(text) >= 0 for text in readings.header if text.isdecimal())
        in_title = names.of_file(readings.title) >= 0
        scores[column] = (max(in_column, in_header, in_title), _speaks_of_names(sites, column), len(labels))
    if any(score[0] for score in scores.values()):
        return max(scores, key=scores.__getitem__)
    return name_column(sites)


def _could_be_names(table: Table) -> list[int]:
    """The columns of words or of whole numbers, those that are so headed first."""
    taken = {*table.spoken_for, *axis_columns(table).values(), *table.roles("weight", "value", "date", "time")}
    columns = []
    for i, cells in enumerate(table.columns[:_MOST_COLUMNS]):
        if i in taken or not cells.sample or cells.has_dates:
            continue
        if cells.is_whole or not (cells.is_numeric or all(is_date(cell) or is_clock(cell) for cell in cells.sample)):
            columns.append(i)
    return list(dict.fromkeys([*table.roles("name"), *columns]))


def _speaks_of_names(table: Table, column: int) -> bool:
    heading = table.header[column]
    return column in table.roles("name") or hints_at(heading, "name") or hints_at(heading, "code")


def _without_prefix(name: str) -> str:
    return _PREFIX.sub("", name)


def _hits(table: Table, column: int, known: set[str], heading: str) -> float:
    """How many of the known names the column holds. If it has them only but for a prefix, each counts as a half."""
    if hits := _hits_as_typed(table, column, known, heading):
        return hits
    if any(map(_PREFIX.match, table.columns[column].sample)):
        return len(known.intersection(_without_prefix(label).casefold() for label in table.labels(column))) / 2
    bare = set(map(_without_prefix, known)) - known
    return _hits_as_typed(table, column, bare, heading) / 2 if bare else 0


def _hits_as_typed(table: Table, column: int, known: set[str], heading: str) -> int:
    cells = table.columns[column]
    is_headed = column in table.roles("name")
    found = [cell.casefold() in known for cell in cells.sample]
    if cells.is_numeric and not is_headed:
        # Readings are whole numbers too, and small ones are easily a station's number by chance.
        is_expected = _speaks_of_names(table, column) or (
            bool(heading) and plain(heading) == plain(table.header[column])
        )
        if not is_expected and not (all(found) and min(map(len, cells.sample)) > 2):
            return 0
    if not is_headed and not any(found) and cells.count > 10 * len(known):
        return 0
    return len(known.intersection(label.casefold() for label in table.labels(column)))


def _one_for_each_place(table: Table) -> int | None:
    """Of a table with coordinates, a column in which each label is at one place, and each place has a label."""
    axes = axis_columns(table)
    if len(axes) < 2:
        return None
    rivals = sorted(set(table.others(())).intersection(_could_be_names(table)))
    rivals = [i for i in rivals if not hints_at(table.header[i], "field")]
    numbers = [i for i in rivals if table.is_numeric(i) and _numbers_stations(table.header[i])]
    texts = [i for i in rivals if not table.is_numeric(i)]
    if not texts and not numbers:
        return None
    places = groups(*(table.columns[axis].codes for axis in axes.values()))
    count = places.max() + 1
    # Where no place repeats, any column of distinct words would pass.
    texts = [i for i in texts if _speaks_of_names(table, i) or count < len(table)]

    def tells_apart(column: int) -> bool:
        cells = table.columns[column]
        is_in_step = count <= cells.count <= _LABELS_FOR_EACH_PLACE * count
        return is_in_step and "" not in table.labels(column) and groups(cells.codes, places).max() + 1 == cells.count

    of_sites = [i for i in texts if has_word(table.header[i], r"sites?|\w*station\w*|location|sensor")]
    for column in (*of_sites, *numbers, *(texts if count > 1 else ())):
        if tells_apart(column):
            return column
        # A site's number may count only within the county and the state whose codes come before it.
        first = column
        while column in numbers and first and table.columns[first - 1].is_whole and _speaks_of_names(table, first - 1):
            first -= 1
        if first < column and tells_apart(code := table.joined(range(first, column + 1), "-")):
            return code
    return None


def _numbers_stations(heading: str) -> bool:
    return hints_at(heading, "name") and (hints_at(heading, "code") or len(words(heading)) == 1)
