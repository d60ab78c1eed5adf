"""Which files beside a series are no part of it, by their names, and the account of those that were left."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from sensorplace.errors import ReadError, warn
from sensorplace.io.meshes import names

_MOST_LISTED = 5


@dataclass
class Ledger:
    """What became of the files that a source's folders and patterns hold.

    Attributes:
        left: for each file that is not read, what it is taken for.
    """

    taken: list[Path] = field(default_factory=list)
    left: dict[Path, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def leave(self, paths: Sequence[Path], reason: str, *, say: str | None = "remark") -> None:
        """Record files that are not read, with a "warning", a "remark" or no note."""
        self.left |= dict.fromkeys(paths, reason)
        if paths and say:
            text = f"Not read, as {reason}: {listed(summary(paths))}."
            self.notes.append(warn(text) if say == "warning" else text)

    def account(self) -> dict[str, list[str]]:
        """The lines of "Taken" and "Left", for people."""
        reasons: dict[str, list[Path]] = {}
        for path, reason in self.left.items():
            reasons.setdefault(reason, []).append(path)
        taken = summary([path for path in dict.fromkeys(self.taken) if path not in self.left])
        return {
            "Taken": [listed(taken)] if taken else [],
            "Left": [f"{listed(summary(paths))}: {reason}" for reason, paths in reasons.items()],
        }


def without_strangers(
    families: list[list[Path]], ledger: Ledger, *, lone_too: bool, spared: Collection[Path] = ()
) -> list[list[Path]]:
    """The families that are neither means or backups of another, nor, with `lone_too`, odd files beside a series.

    Args:
        spared: files that hold a whole run, which needs no number in its name.
    """
    kept = []
    for family in families:
        neighbours = [other for other in families if other is not family and _share_folder(family, other)]
        asides = names.asides_in(family[0])
        best = max(neighbours, key=_numbering, default=family)
        if any(names.asides_in(other[0]) < asides and _numbering(other) >= _numbering(family) for other in neighbours):
            ledger.leave(family, "a mean, a backup or the like, by its name", say="warning")
        elif lone_too and family[0] not in spared and best[0] not in spared and _numbering(best) > _numbering(family):
            ledger.leave(family, f"no part of the series {names.pattern_of(best).name}", say="warning")
        else:
            kept.append(family)
    return kept


def refuse_several(families: Sequence[Sequence[Path]], *, named: bool) -> list[Path]:
    """Refuse several series in the same folders, whose steps would otherwise pass for one.

    Series that a pattern matched may continue each other's numbers. Their first files are then given, in order.
    """
    series = [list(family) for family in families if len(family) > 1]
    if not named:
        series = [part for family in series for part in by_leading_numbers(family)]
    rivals = [one for one in series if any(other is not one and _share_folder(one, other) for other in series)]
    if not rivals:
        return []
    spans = sorted((_last_numbers(family), family[0]) for family in rivals)
    if named and all(earlier[-1] < later[0] for (earlier, _), (later, _) in pairwise(spans)):
        return [first for _, first in spans]
    patterns = [names.pattern_of(family) for family in rivals]
    folder = next(parent for parent in patterns[0].parents if "*" not in str(parent))
    shown = [
        str(pattern.relative_to(folder)) if pattern.is_relative_to(folder) else str(pattern) for pattern in patterns
    ]
    raise ReadError(
        f"{folder} holds several series: {listed(shown)}. They may be different things, such as two surfaces, or "
        f"runs of one. Name one, as in {patterns[0]}, or give their patterns as a list to pool them."
    )


def arrange_tables(paths: list[Path], ledger: Ledger, *, named: bool, pool: bool | None) -> list[Path]:
    """The tables to read. Records carry their own times and all count; exported steps go by their names."""
    if len(paths) < 2:
        return paths
    from sensorplace.io.tables.steps import step_fields

    families = names.families(paths)
    exported = [family for family in families if len(family) > 1 and step_fields(family[0]) is not None]
    if not exported:
        return paths
    kept = without_strangers(families, ledger, lone_too=not pool)
    if pool is None or not named:
        refuse_several([family for family in kept if family in exported], named=named)
    return [path for family in kept for path in family]


def summary(paths: Sequence[Path]) -> list[str]:
    """A name for each lone file, and a pattern and a count for each family."""
    lines = []
    for family in names.families(names.natural_order(paths)):
        pattern = names.pattern_of(family)
        start = next((number for number, part in enumerate(pattern.parts) if "*" in part), -1)
        name = str(Path(*pattern.parts[start:]))
        lines.append(name if len(family) == 1 else f"{name} ({len(family):,} files)")
    return lines


def listed(items: Sequence[str]) -> str:
    """The first few items, and how many more there are."""
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _numbering(family: Sequence[Path]) -> int:
    """2 if the files' own names count, 1 if only their folders do, and 0 for a lone file."""
    if len(family) == 1:
        return 0
    return 1 if all(path.name == family[0].name for path in family) else 2


def _share_folder(one: Sequence[Path], other: Sequence[Path]) -> bool:
    return not {path.parent for path in one}.isdisjoint(path.parent for path in other)


def _last_numbers(family: Sequence[Path]) -> list[float]:
    return sorted(names.value_of(numbers[-1]) if numbers else 0.0 for numbers in names.numbers_in(family))


def by_leading_numbers(family: list[Path]) -> list[list[Path]]:
    """A family such as run1_0, run1_1, run2_0, run2_1 as one series for each run, where it has several."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path, numbers in zip(family, names.numbers_in(family), strict=True):
        groups.setdefault(numbers[:-1], []).append(path)
    several = [group for group in groups.values() if len(group) > 1]
    return several if len(several) > 1 else [family]
