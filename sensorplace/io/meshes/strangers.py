"""Which files beside a series are no part of it, by their names, and the account of those that were left."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.meshes import names

_MOST_LISTED = 5
# Pieces share at most their rims, and steps nearly all their places.
_MOST_SHARED = 0.5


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
        neighbours = [other for other in families if other is not family and _lies_among(family, other)]
        asides = names.asides_in(family[0])
        best = max(neighbours, key=_numbering, default=family)
        if any(names.asides_in(other[0]) < asides and _numbering(other) >= _numbering(family) for other in neighbours):
            ledger.leave(family, "a mean, a backup or the like, by its name", say="warning")
        elif lone_too and family[0] not in spared and best[0] not in spared and _numbering(best) > _numbering(family):
            reason = f"no part of the series {names.pattern_of(best).name}"
            if not _share_folder(family, best):
                reason = f"its folder {family[0].parent.name} is no time, unlike those beside it"
            ledger.leave(family, reason, say="warning")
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


def refuse_same_step(family: Sequence[Path]) -> None:
    """Refuse a series in which two files have one number."""
    if doubt := _doubt_of_same_step(family):
        raise ReadError(f"{doubt} Move the stray away, or give a pattern for each run, as a list to pool them.")


def warn_of_same_step(family: Sequence[Path], ledger: Ledger) -> None:
    """Say so if two files have one number, and are both read because both were named."""
    if doubt := _doubt_of_same_step(family):
        ledger.notes.append(warn(f"{doubt} They were listed together, so both are read as steps of one series."))


def _doubt_of_same_step(family: Sequence[Path]) -> str | None:
    pair = names.same_step(family)
    if pair is None:
        return None
    return f"{pair[0]} and {pair[1]} have the same step number. They may belong to two runs, or one may be a stray."


def arrange_tables(
    paths: list[Path], ledger: Ledger, *, named: bool, pool: bool | None, fields: Sequence[str]
) -> list[Path]:
    """The tables to read. Records carry their own times and all count; exported steps go by their names.

    Args:
        fields: those that are wanted, which may tell one series of exported steps from the others.
    """
    if len(paths) < 2:
        return paths
    from sensorplace.io.tables.steps import are_fields_of_steps

    families = names.families(paths)
    exported = list(filter(_is_exported, families))
    if not exported:
        return _of_wanted_fields(paths, ledger, fields) if len(families) == len(paths) else paths
    kept = without_strangers(families, ledger, lone_too=not pool)
    series = [family for family in kept if family in exported]
    holding = [family for family in series if _holds(family[0], fields)]
    for family in series if holding else ():
        if family not in holding:
            ledger.leave(family, "tables of other fields")
            kept.remove(family)
    for family in kept:
        if family in exported:
            _refuse_pieces(family)
            if not pool:
                refuse_same_step(family)
    chosen = [path for family in kept for path in family]
    if len(holding) > 1 and len(fields) > 1 and are_fields_of_steps(chosen):
        return chosen
    if pool is None or not named:
        refuse_several([family for family in kept if family in exported], named=named)
    return chosen


def _of_wanted_fields(paths: list[Path], ledger: Ledger, fields: Sequence[str]) -> list[Path]:
    """Of lone tables that are each one exported step, such as p_cut.raw and U_cut.raw, those with any of the fields."""
    from sensorplace.io.tables.steps import step_fields

    if not fields or not all(map(step_fields, paths)):
        return paths
    holding = [path for path in paths if _holds(path, fields)] or paths
    ledger.leave([path for path in paths if path not in holding], "tables of other fields")
    return holding


def tables_in_listed_order(paths: list[Path], ledger: Ledger) -> list[Path]:
    """Tables that were named one by one. All are read, but a shell's order of exported steps is put right."""
    families = names.families(paths)
    for family in families:
        if names.same_step(family) and _is_exported(family):
            warn_of_same_step(family, ledger)
    if not names.is_in_shell_order(paths):
        return paths
    if len(families) > 1:
        if not any(map(_is_exported, families)):
            return paths
        warn_of_mixture(families, ledger)
    return names.natural_order(paths)


def warn_of_mixture(families: Sequence[Sequence[Path]], ledger: Ledger) -> None:
    """Say so if files that are all read as steps seem by their names not to be one series."""
    longest = max(families, key=len)
    if odd := [family[0] for family in families if names.asides_in(family[0]) - names.asides_in(longest[0])]:
        ledger.notes.append(warn(f"{odd[0]} is read as a step, though its name suggests that it is none."))
    elif len(longest) > 1 and len({path.parent for family in families for path in family}) == 1:
        patterns = listed([names.pattern_of(family).name for family in families])
        ledger.notes.append(
            warn(
                f"{patterns} were listed together, so all are read as steps of one series. If they are not, "
                "name one of them, or give a pattern in quotes."
            )
        )


def note_two_numbers(family: list[Path], ledger: Ledger) -> None:
    """Say so if a family that is read as one series could be several runs."""
    if len({path.parent for path in family}) == 1 and len(by_leading_numbers(family)) > 1:
        ledger.notes.append(
            f"Two numbers vary in {names.pattern_of(family).name}, which is read as one series. If the first "
            "numbers runs, give a pattern for each."
        )


def _is_exported(family: Sequence[Path]) -> bool:
    from sensorplace.io.tables.steps import step_fields

    return len(family) > 1 and step_fields(family[0]) is not None


def _holds(path: Path, fields: Sequence[str]) -> bool:
    """Whether an exported step has any of the fields, or a component of one."""
    from sensorplace.io.tables.steps import step_fields

    patterns = [rf"(?i){re.escape(name)}(?:[_.: ]?[xyz\d]{{1,2}}|\[[ijk]\])?(?: *[(\[].*)?" for name in fields]
    return any(re.fullmatch(pattern, heading) for pattern in patterns for heading in step_fields(path) or ())


def _refuse_pieces(family: Sequence[Path]) -> None:
    """Refuse tables that a counter numbers and that lie apart. With no times, they would pass for steps with gaps."""
    from sensorplace.io.tables.records import read_tables
    from sensorplace.io.tables.steps import step_fields

    for groups in names.ways_to_join(family):
        pair = max(groups, key=len)[:2]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                snapshots = read_tables(pair, field=(step_fields(pair[0]) or ())[-1:])[0]
            except SensorPlaceError:
                # The user's options may be needed. If not, the reading itself will tell.
                return
        known = ~snapshots.values.isnan()
        if snapshots.times.tolist() == [0, 1] and known.all(0).sum() <= _MOST_SHARED * known.sum(1).min():
            raise ReadError(
                f"{pair[0]} and {pair[1]} hold different places. They may be pieces of one step, or steps of "
                "different things. Give each table a column of times, or name the files of one series."
            )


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


def _lies_among(family: Sequence[Path], other: Sequence[Path]) -> bool:
    """Whether a family shares a folder with another, or is a lone file in a folder beside the other's times."""
    if _share_folder(family, other):
        return True
    if len(family) > 1 or len(other) == 1 or names.as_folder_time(family[0].parent) is not None:
        return False
    return family[0].parent.parent in {home for home, _ in names.time_folders(other) or ()}


def _last_numbers(family: Sequence[Path]) -> list[float]:
    return sorted(names.value_of(numbers[-1]) if numbers else 0.0 for numbers in names.numbers_in(family))


def by_leading_numbers(family: list[Path]) -> list[list[Path]]:
    """A family such as run1_0, run1_1, run2_0, run2_1 as one series for each run, where it has several."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path, numbers in zip(family, names.numbers_in(family), strict=True):
        groups.setdefault(numbers[:-1], []).append(path)
    several = [group for group in groups.values() if len(group) > 1]
    return several if len(several) > 1 else [family]
