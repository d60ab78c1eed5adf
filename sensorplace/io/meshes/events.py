"""What can befall the steps of a series, told once for each kind and not once for each step."""

from collections.abc import Sequence

from sensorplace.errors import warn

_REMARKS = {
    "renumbered": "numbered differently from the first, and matched to it by position",
    "rounded": "in double precision, and rounded to the single precision of the first",
    "initial": (
        "the same everywhere, as initial conditions are. Leave those out with time_range= or --time-range, or for "
        "steady runs with last=True or --last"
    ),
}
_WARNINGS = {
    "resampled": "on another mesh than the first, and interpolated onto it",
    "outside": "on a mesh that leaves some sites uncovered, which are gaps there",
    "gaps": "partly NaN, which counts as missing",
    "marked": "partly {}, which is taken for a mark of no data and counts as missing",
}


class Events:
    def __init__(self) -> None:
        self._steps: dict[tuple[str, str], dict[str, None]] = {}

    def add(self, kind: str, where: str, detail: str = "") -> None:
        self._steps.setdefault((kind, detail), {})[where] = None

    def notes(self) -> list[str]:
        """A note for each kind, with its warning issued if it deserves one."""
        notes: list[str] = []
        for (kind, detail), steps in self._steps.items():
            text = f"{some(list(steps))} {(_REMARKS | _WARNINGS)[kind].format(detail)}."
            notes.append(warn(text) if kind in _WARNINGS else text)
        return notes


def some(steps: Sequence[str]) -> str:
    """The subject and the verb of a sentence about these steps."""
    return f"{steps[0]} is" if len(steps) == 1 else f"{len(steps):,} steps, starting with {steps[0]}, are"
