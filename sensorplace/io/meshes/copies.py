"""Runs that are one run twice, as a case and its export are. Held out, the copy would prove nothing."""

from collections.abc import Mapping, Sequence

import numpy as np

from sensorplace.errors import warn

# Each step is known by this many random projections of its values.
_PROJECTIONS = 4
# Steps are the same within this share of their size: twice the rounding of the six digits that solvers write.
_ROUNDING = 1e-5
# And within this share of their spread, so that temperatures that differ in their sixth digit alone stay apart.
_OF_SPREAD = 1e-2


class Fingerprints:
    """A few numbers for each step of each run, by which to find the steps that runs share. Costs O(n) a step."""

    def __init__(self, sites: int) -> None:
        self._directions = np.random.default_rng(0).standard_normal((_PROJECTIONS, sites)) / np.sqrt(sites)
        self._runs: dict[int, list[np.ndarray]] = {}
        self._levels: dict[int, list[float]] = {}

    def add(self, run: int, values: np.ndarray) -> None:
        """Take in one step. Those that are the same everywhere are kept apart: different runs may start alike."""
        values = np.nan_to_num(values.astype(np.float64))
        if np.ptp(values):
            spread = values.std()
            tolerance = min(_ROUNDING * np.hypot(spread, values.mean()), _OF_SPREAD * spread)
            self._runs.setdefault(run, []).append(np.r_[tolerance, self._directions @ values])
        else:
            self._levels.setdefault(run, []).append(float(values[0]))

    def copies(self) -> tuple[dict[int, int], list[tuple[int, int, int]]]:
        """For each run whose steps are all in another, that other; and (run, other, count) where they share some."""
        copies: dict[int, int] = {}
        partly = []
        prints = {run: np.array(steps) for run, steps in self._runs.items()}
        kept: list[int] = []
        for run in sorted(prints, key=lambda run: -len(prints[run])):
            shared = {other: _count_shared(prints[run], prints[other]) for other in kept}
            other = max(shared, key=lambda other: shared[other], default=None)
            if other is not None and shared[other] == len(prints[run]):
                copies[run] = other
                continue
            # Runs may well start from one state.
            if other is not None and shared[other] > 1:
                partly.append((run, other, shared[other]))
            kept.append(run)
        return copies | self._uniform_copies(), partly

    def _uniform_copies(self) -> dict[int, int]:
        """Of runs that change in time alone, those that go through the very levels of an earlier one."""
        firsts: dict[tuple[float, ...], int] = {}
        copies = {}
        for run, levels in self._levels.items():
            if run not in self._runs and len(set(levels)) > 1:
                first = firsts.setdefault(tuple(levels), run)
                if first != run:
                    copies[run] = first
        return copies


def warn_of_copies(
    copies: Mapping[int, int], partly: Sequence[tuple[int, int, int]], starts: Mapping[int, str]
) -> list[str]:
    """The warnings on what `Fingerprints.copies` found. `starts` names the start of each run."""
    texts = [
        f"The run that starts with {starts[run]} is left out: it repeats the one with {starts[other]}."
        for run, other in copies.items()
    ]
    texts += [
        f"The runs that start with {starts[other]} and {starts[run]} share {count:,} snapshots, so one is "
        "no fair test of the other. If one continues the other, read them with pool=False."
        for run, other, count in partly
    ]
    return [warn(text) for text in texts]


def _count_shared(own: np.ndarray, others: np.ndarray) -> int:
    """How many of one run's steps another has too. Each is a row of a tolerance and then the projections."""
    others = others[others[:, 1].argsort()]
    starts = np.searchsorted(others[:, 1], own[:, 1] - own[:, 0], "left")
    stops = np.searchsorted(others[:, 1], own[:, 1] + own[:, 0], "right")
    return sum(
        bool((np.abs(others[starts[row] : stops[row], 1:] - own[row, 1:]) <= own[row, 0]).all(1).any())
        for row in np.flatnonzero(stops > starts)
    )
