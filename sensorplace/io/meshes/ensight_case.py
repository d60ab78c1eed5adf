"""An EnSight case file: which file holds what at which time."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import beside, damaged, read_index
from sensorplace.io.meshes.step import Association

_WIDTHS = {"scalar": 1, "vector": 3, "tensor symm": 6}
# A key, and its value with any further lines of numbers.
_LINE = re.compile(r"(?im)^\s*([a-z][a-z _]*?)\s*:(.*(?:\n\s*[-+.\d].*)*)")


@dataclass(frozen=True)
class Entry:
    """A file's name, with stars for a step's number, and the time set that numbers it."""

    pattern: str
    time_set: int | None


@dataclass(frozen=True)
class Variable:
    """An array. Its `kind` is its line's key, such as "scalar per node"."""

    name: str
    kind: str
    entry: Entry

    @property
    def association(self) -> Association:
        return "point" if self.kind.endswith("node") else "cell"

    @property
    def width(self) -> int:
        return _WIDTHS.get(self.kind.partition(" per ")[0], 9)


class CaseFile:
    """What a case file says.

    Attributes:
        packed: whether it has file sets, which keep several steps in one file.
        times: those of each time set.
        unread: the parts that it names and that cannot be read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        text = re.sub(r"#.*", "", read_index(path).decode(errors="replace"))
        self.gold = bool(re.search(r"(?i)type:\s*ensight\s+gold", text))
        self.packed = "file set" in text
        self.variables: list[Variable] = []
        self.unread: list[str] = []
        geometries = []
        sets: dict[int, dict[str, str]] = {}
        time_set = 1
        for spelled, value in _LINE.findall(text):
            key = " ".join(spelled.lower().split())
            if key == "model":
                words = _words(value.partition("change_coords_only")[0])
                numbers = [word for word in words[:-1] if word.isdigit()]
                geometries.append(Entry(" ".join(words[len(numbers) :]), int(numbers[0]) if numbers else None))
            elif re.fullmatch(r"(scalar|vector|tensor \w+) per (node|element)", key):
                words = _words(value)
                numbered = len(words) > 2 and words[0].isdigit()
                entry = Entry(words[-1], int(words[0]) if numbered else None)
                self.variables.append(Variable(words[-2], key, entry))
            elif key == "measured":
                self.unread.append("particles")
            elif key.startswith("complex"):
                self.unread.append("complex variables")
            elif key == "time set":
                time_set = int(value.split()[0])
            else:
                sets.setdefault(time_set, {})[key] = value
        if not geometries:
            raise damaged(path, "it names no geometry")
        self.geometry = geometries[0]
        self.times: dict[int, list[float]] = {}
        self._numbers: dict[int, list[int]] = {}
        for number, settings in sets.items():
            self._add_time_set(number, settings)

    def has(self, entry: Entry, time: float | None) -> bool:
        """Whether the entry has a file of its own for this time, or one for all times."""
        return "*" not in entry.pattern or time in self.times.get(self._time_set(entry), [time])

    def path_of(self, entry: Entry, time: float | None) -> Path:
        """The entry's file that is in force at a time."""
        time_set = self._time_set(entry)
        times = self.times.get(time_set, [])
        # Where a restart repeats a time, the later step wins.
        _, step = max(((at, step) for step, at in enumerate(times) if at <= (time or 0)), default=(0, 0))
        number = (self._numbers.get(time_set) or [0])[step] if "*" in entry.pattern else 0
        return beside(self.path, re.sub(r"\*+", lambda stars: f"{number:0{len(stars[0])}}", entry.pattern))

    def refuse_namesakes(self, variables: Iterable[Variable]) -> None:
        """Refuse two variables of one name in different files, of which one would hide the other."""
        seen: dict[tuple[Association, str], Entry] = {}
        for variable in variables:
            other = seen.setdefault((variable.association, variable.name), variable.entry)
            if other.pattern != variable.entry.pattern:
                raise ReadError(
                    f"{self.path} gives the name {variable.name!r} to both {other.pattern} and "
                    f"{variable.entry.pattern}. Give each a name of its own, in one word."
                )

    def _time_set(self, entry: Entry) -> int:
        """The entry's time set. One that names none means the only one, or else the first."""
        number = entry.time_set
        if number is None:
            number = next(iter(self.times)) if len(self.times) == 1 else 1
        if "*" in entry.pattern and self.times and number not in self.times:
            raise damaged(self.path, f"{entry.pattern} needs the time set {number}, which it does not have")
        return number

    def _add_time_set(self, number: int, settings: dict[str, str]) -> None:
        times = self._listed(settings, "time values")
        if not times:
            return
        count = int(settings.get("number of steps", str(len(times))).split()[0])
        if len(times) != count:
            raise damaged(self.path, f"it claims {count} steps, and gives {len(times)} times")
        self.times[number] = list(map(float, times))
        start = int(settings.get("filename start number", 0))
        increment = int(settings.get("filename increment", 1))
        listed = list(map(int, self._listed(settings, "filename numbers")))
        self._numbers[number] = listed or [start + increment * step for step in range(count)]

    def _listed(self, settings: dict[str, str], key: str) -> list[str]:
        """A list of numbers, which may be in a file of its own."""
        if f"{key} file" in settings:
            return read_index(beside(self.path, _words(settings[f"{key} file"])[0])).decode().split()
        return settings.get(key, "").split()


def _words(value: str) -> list[str]:
    """Only double quotes hold words together, and a backslash is Windows' separator."""
    return shlex.split(value.replace("\\", "/").replace("'", r"\'"))
