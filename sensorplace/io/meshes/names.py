"""What files' names say: which belong to one series, in which order, and which are not steps at all."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

# A hyphen is a sign only where it could not be a separator.
_NUMBER = re.compile(r"((?:(?<![^_=/ ])-)?\d+(?:\.\d+)*(?:e[-+]\d+)?)")
_TIME = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_TIME_LABEL = re.compile(r"(?i)^(?:time|t)[=_]?")
# A sample lies in its time's folder, or in a folder of its own within that.
_TIME_DEPTHS = 2
# People keep points out of names by writing 0p25, 0,25 or 0_25.
_POINT_IN_DISGUISE = re.compile(r"(?<=\d)[p,](?=\d)")
_LAST_UNDERSCORE = re.compile(r"(?<=\d)_(?=(\d+)\D*$)")
_PADDED_OR_DECIMAL = re.compile(r"(?<!\d)0\d|\d(?:[.,p]|e[-+])\d")
# Words for what is worked out from a series, and for a file that was set aside.
_DERIVED = "mean avg ave average averaged timeavg tavg rms std stddev variance stat stats statistics prime2mean"
_SET_ASIDE = "orig org bak backup old copy template tmp"
_ASIDES = frozenset(f"{_DERIVED} {_SET_ASIDE}".split())
# What codes call the number of a process or of a piece.
_RANK = re.compile(r"(?:rank|proc|processor|part|partition|piece|block|blk|cpu|domain|patch|zone|[^a-z]p)[-_.]?$")


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sorted with numbers by value: 2 before 10, and 0.25 before 0.5."""
    paths = list(paths)
    keys = _keys(paths)
    return sorted(paths, key=lambda path: (keys[path], str(path)))


def same_step(family: Sequence[Path]) -> tuple[Path, Path] | None:
    """Two files that spell one step's number differently, such as f_1 and f_01, or 1/f and 1.0/f."""
    texts = _below_common_folder(family)
    # Counters that are padded all alike, or not at all, have one spelling each.
    if len(set(map(len, texts))) == 1 or not any(map(_PADDED_OR_DECIMAL.search, texts)):
        return None
    seen: dict[tuple[object, ...], Path] = {}
    for path, key in _keys(family).items():
        other = seen.setdefault(key, path)
        if other == path:
            continue
        if other.parent == path.parent or None not in (as_folder_time(other.parent), as_folder_time(path.parent)):
            return other, path
    return None


def _keys(paths: Sequence[Path]) -> dict[Path, tuple[object, ...]]:
    """Each name as its words and the values of its numbers."""
    below = dict(zip(paths, _below_common_folder(paths), strict=True))
    by_path = {
        path: name
        for family in families(paths)
        for path, name in zip(family, _with_points([below[path] for path in family]), strict=True)
    }
    split = [_NUMBER.split(by_path[path]) for path in paths]
    spellings: dict[tuple[object, ...], list[str]] = {}
    for parts in split:
        for place in range(1, len(parts), 2):
            spellings.setdefault((place, *parts[::2]), []).append(parts[place])
    counting = {slot for slot, numbers in spellings.items() if _are_counters(numbers)}

    def key(parts: list[str]) -> tuple[object, ...]:
        values: list[object] = [*parts]
        for place in range(1, len(parts), 2):
            as_counters = (place, *parts[::2]) in counting
            values[place] = tuple(map(float, parts[place].split(".") if as_counters else [parts[place]]))
        return tuple(values)

    return dict(zip(paths, map(key, split), strict=True))


def families(paths: Sequence[Path]) -> list[list[Path]]:
    """The paths, grouped by what is left of their names and folders without the numbers."""
    groups: dict[str, list[Path]] = {}
    for path, name in zip(paths, _below_common_folder(paths), strict=True):
        groups.setdefault(skeleton(name), []).append(path)
    return list(groups.values())


def skeleton(name: str) -> str:
    """A name with a star for each number."""
    return _NUMBER.sub("*", name.casefold())


def pattern_of(family: Sequence[Path]) -> Path:
    """A pattern for one family, with a star for each number that varies."""
    if len(family) == 1:
        return family[0]
    root = Path(os.path.commonpath([path.parent for path in family]))
    columns = zip(*(_NUMBER.split(path.relative_to(root).as_posix()) for path in family), strict=False)
    parts = ["*" if place % 2 and len(set(column)) > 1 else column[0] for place, column in enumerate(columns)]
    return root / "".join(parts)


def numbers_in(family: Sequence[Path]) -> list[tuple[str, ...]]:
    """For each path of one family, those of its numbers that vary, as they are spelled."""
    columns = zip(*(_NUMBER.findall(name) for name in _below_common_folder(family)), strict=True)
    varying = [column for column in columns if len(set(column)) > 1]
    return [tuple(column[row] for column in varying) for row in range(len(family))]


def value_of(number: str) -> float:
    """A number that `numbers_in` gave. Of several dotted counters, the first two."""
    return float(".".join(number.split(".")[:2]))


def is_in_shell_order(paths: Sequence[Path]) -> bool:
    """Whether the paths are sorted letter by letter, with or without their punctuation, as locales differ."""
    texts = [str(path) for path in paths]
    return texts in (sorted(texts), sorted(texts, key=lambda text: re.sub(r"[\W_]", "", text.casefold())))


def ways_to_join(family: Sequence[Path]) -> list[list[list[Path]]]:
    """For each counter that could number the pieces of a step, the groups of pieces that it would make.

    Such a counter runs from 0 or 1 with no gap. It stands beside another that varies, or after a word such as "rank".
    """
    split = [_NUMBER.split(name) for name in _below_common_folder(family)]
    counters: list[tuple[str, Sequence[str]]] = []
    for place in range(1, len(split[0]), 2):
        dotted = [parts[place].split(".") for parts in split]
        if len(set(map(len, dotted))) > 1:
            dotted = [[parts[place]] for parts in split]
        counters += [(split[0][place - 1], column) for column in zip(*dotted, strict=True) if len(set(column)) > 1]
    ways = []
    for place, (before, column) in reversed(list(enumerate(counters))):
        if not all(map(str.isdigit, column)) or (len(counters) == 1 and not _RANK.search(before)):
            continue
        ranks = set(map(int, column))
        if min(ranks) > 1 or max(ranks) - min(ranks) >= len(ranks):
            continue
        groups: dict[tuple[str, ...], list[Path]] = {}
        for row, path in enumerate(family):
            others = tuple(other[row] for number, (_, other) in enumerate(counters) if number != place)
            groups.setdefault(others, []).append(path)
        if len(groups) < len(family):
            ways.append(list(groups.values()))
    return ways


def asides_in(path: Path) -> set[str]:
    """The words of a file's name that mark it as a mean, a backup or the like. "UMean" has one, "meander" none."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", path.name)
    return {word.lower() for word in words if word.lower() in _ASIDES or word.endswith(("mean", "avg"))}


def as_folder_time(folder: Path) -> float | None:
    """The time that a folder is named after, if its whole name is a number."""
    return float(folder.name) if _TIME.fullmatch(folder.name) else None


def time_folders(family: Sequence[Path]) -> list[tuple[Path, float]] | None:
    """For each file, the folder that holds its time's folder, and that time; if each has a time's folder to itself."""
    if len(family) == 1:
        time = as_folder_time(family[0].parent)
        is_sample = time is not None and "postProcessing" in family[0].parts
        return [(family[0].parent.parent, time or 0.0)] if is_sample else None
    folders = list(family)
    for _ in range(_TIME_DEPTHS):
        folders = [folder.parent for folder in folders]
        times = [_TIME.fullmatch(_TIME_LABEL.sub("", folder.name)) for folder in folders]
        dated = [(folder.parent, float(time[0])) for folder, time in zip(folders, times, strict=True) if time]
        if len(set(dated)) == len(family) and len({time for _, time in dated}) > 1:
            return dated
    return None


def _with_points(texts: list[str]) -> list[str]:
    """Names with a point for whatever stands for one. Counters are padded all alike or not at all, unlike decimals."""
    texts = [_POINT_IN_DISGUISE.sub(".", text) for text in texts]
    fractions = [found[1] for found in map(_LAST_UNDERSCORE.search, texts) if found]
    padded = [len(fraction) for fraction in fractions if re.match(r"0\d", fraction)]
    are_trimmed = not any(re.fullmatch(r"\d+0", fraction) for fraction in fractions)
    if padded and are_trimmed and min(map(len, fractions)) < max(padded):
        return [_LAST_UNDERSCORE.sub(".", text) for text in texts]
    return texts


def _below_common_folder(paths: Sequence[Path]) -> list[str]:
    """The part of each path that can tell it from the others. The folders above it say nothing of the series."""
    texts = [path.as_posix() for path in paths]
    start = os.path.commonprefix(texts).rfind("/") + 1  # noqa: RUF071
    return [text[start:].casefold() for text in texts]


def _are_counters(numbers: Sequence[str]) -> bool:
    """Whether dotted numbers are several whole ones. Nobody writes the times 1.9 and 1.10."""
    if any(number.count(".") > 1 for number in numbers):
        return True
    fractions = [number.partition(".")[2] for number in numbers]
    if any(re.search(r"e|^0\d", fraction) for fraction in fractions) or any("-" in number for number in numbers):
        return False
    return any(re.fullmatch(r"\d+0", fraction) for fraction in fractions)
