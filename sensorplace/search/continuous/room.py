"""Where a design's sensors may move: inside the domain, and within the rules that they were placed under."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import torch
from scipy.optimize import nnls
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.interpolation import SiteIndex, own_count
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_indices, as_tensor, per_site, to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.search.rules.costs import Costs

# Whether each of (m, d) points is somewhere that a sensor may go.
Predicate: TypeAlias = Callable[[Tensor], ArrayLike]

# The nearest sites that are looked at, for each dimension. In a random cloud so many all but always surround a point.
_NEIGHBOURS = 8
# With no mesh, a point is in a hole if its mean square distance to the corners of its Delaunay simplex is over this
# many square spacings for each dimension. The centre of a grid's cell has 0.25.
_HOLE = 0.3
# A station that comes within this share of a spacing of its own site is put back on it.
_HOME = 0.01
# Pushing two stations apart may crowd a third, so it is done this many times.
_PUSHES = 4


class Room:
    """The g stations that may move. A station is all the new sensors at one point, which move together.

    A station stays in the convex hull of the sites around it that it is allowed: the candidates of its field that
    count for the same quotas and cost no more. It comes no nearer to any other site than the nearest allowed one is.

    Args:
        within: a mask or indices of the sites, or a predicate, which narrows that further.
        labels: the axes that hold a task's number, and so are kept as they are.

    Attributes:
        station: (k,) each new sensor's.
        start: (g, d).
        spacing: (g,) about how far apart the sites are there.
        notes: what a reader should know about the rules.
    """

    def __init__(self, sites: Sites, design: Design, within: Predicate | ArrayLike | None, labels: list[int]) -> None:
        self.sites = sites
        self.index = SiteIndex.of(sites)
        self.points = to_numpy(sites.points)
        self.labels = labels
        self.notes: list[str] = []
        self.start, self.station = np.unique(to_numpy(design.points), axis=0, return_inverse=True)
        self.fields = sites.field_numbers[design.indices.to(sites.points.device)]
        self.existing = self.points[to_numpy(design.existing)]
        # A gauge that joins an existing station stays there.
        self.pinned = (self.start[:, None] == self.existing).all(2).any(1)
        self.distance = float(design.rules.get("min_distance", 0))

        self.predicate = within if callable(within) else None
        self.zone = self._zone(design.rules.get("candidates"))
        if within is not None and not callable(within):
            self.zone &= self._mask(within, "within")
        self.quotas = [self._mask(quota.mask, quota.name) for quota in design.rules.get("quotas", ())]
        self.costs = self._costs(design)
        self.home = self._nearest(self.start[self.station], self.fields, 1)[:, 0]
        self.spacing = np.empty(len(self.start))
        self.spacing[self.station] = self._gaps(self.home)[1]

    def move(self, here: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """(g, d) the allowed points nearest to those wanted. A station that has none near stays `here`."""
        there = self._pulled_inside(np.where(self.pinned[:, None], here, wanted), here)
        for _ in range(_PUSHES if self.distance else 0):
            push = self._push(there)
            if not push.any():
                break
            there = self._pulled_inside(there + push, here)
        at_home = np.linalg.norm(there - self.start, axis=1) < _HOME * self.spacing
        there[at_home] = self.start[at_home]
        refused = ~(at_home | self._allows(there))
        if refused.any():
            there = self._slid(here, there, refused)
        # One that is sent back may crowd another, which must then go back too.
        while True:
            crowding = self._crowded(there) & (there != here).any(1)
            if not crowding.any():
                return there
            there[crowding] = here[crowding]

    def _slid(self, here: np.ndarray, there: np.ndarray, refused: np.ndarray) -> np.ndarray:
        """Let the stations of a mask go one axis at a time, as far as is allowed, and so along an obstacle."""
        reached = np.where(refused[:, None], here, there)
        for axis in np.flatnonzero((reached != there).any(0)):
            trial = reached.copy()
            trial[:, axis] = there[:, axis]
            trial = self._pulled_inside(trial, reached)
            accepted = refused & self._allows(trial)
            reached[accepted] = trial[accepted]
        return reached

    def _pulled_inside(self, points: np.ndarray, here: np.ndarray) -> np.ndarray:
        rows, allowed = self._around(points)
        pulled = points.copy()
        for sensor, station in enumerate(self.station):
            corners = self.points[rows[sensor, allowed[sensor]]]
            if self.pinned[station] or not len(corners):
                pulled[station] = here[station]
            else:
                pulled[station] = _nearest_in_hull(corners, pulled[station])
        return pulled

    def _allows(self, points: np.ndarray) -> np.ndarray:
        """(g,) whether each station may be there, but for the distances between them."""
        rows, allowed = self._around(points)
        apart = np.linalg.norm(self.points[rows] - points[self.station, None], axis=2)
        fine = self._in_domain(points, rows)
        for sensor in np.flatnonzero(~allowed.all(1)):
            others = ~allowed[sensor] & self._same_task(rows[sensor], self.home[sensor])
            corners = self.points[rows[sensor, allowed[sensor]]]
            clearance = cdist(self.points[rows[sensor, others]], corners).min(1, initial=np.inf)
            if not len(corners) or (apart[sensor, others] < clearance * (1 - 1e-9)).any():
                fine[self.station[sensor]] = False
        if self.predicate is not None:
            fine &= self._asked(self.predicate, points)
        return fine

    def _in_domain(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(g,) by the mesh, where there is one, and otherwise by how far off the sites around it are."""
        contains = getattr(self.sites.source, "contains", None)
        inside = None if contains is None or points.shape[1] != 3 else contains(points)
        if inside is not None:
            return np.array(inside, bool)
        # Among scattered sites wide gaps are normal, so the spacing is stretched by how uneven the neighbours are.
        nearest, farthest = (np.median(gaps, axis=1) for gaps in self._gaps(rows))
        spacing = farthest**2 / nearest.clip(1e-6 * farthest.max() + 1e-300)
        inside = np.ones(len(points), bool)
        for sensor, station in enumerate(self.station):
            spread = _simplex_spread(self.points[rows[sensor]], points[station])
            inside[station] &= spread <= _HOLE * self.index.dimensions * spacing[sensor] ** 2
        return inside

    def _asked(self, predicate: Predicate, points: np.ndarray) -> np.ndarray:
        answer = as_tensor(predicate(self.sites.points.new_tensor(points)), "The answer of within")
        if answer.dtype != torch.bool or answer.shape != (len(points),):
            raise SensorPlaceError(f"within must give one boolean for each point, not {tuple(answer.shape)} numbers.")
        return to_numpy(answer)

    def _around(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(k, c) the sites of each sensor's field near its station's point, and whether it is allowed each."""
        rows = self._nearest(points[self.station], self.fields, _NEIGHBOURS * self.index.dimensions)
        home = self.home[:, None]
        allowed = self.zone[rows] & self._same_task(rows, home)
        for quota in self.quotas:
            allowed &= quota[rows] == quota[home]
        for cost in self.costs:
            allowed &= cost[rows] <= cost[home]
        return rows, allowed

    def _same_task(self, rows: np.ndarray, home: np.ndarray) -> np.ndarray:
        return (self.points[rows][..., self.labels] == self.points[home][..., self.labels]).all(-1)

    def _offsets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(g, g + e, d) from every other station to each, and (g, g + e) their lengths, infinite from itself."""
        offsets = points[:, None] - np.concatenate([points, self.existing])
        lengths = np.linalg.norm(offsets, axis=2)
        np.fill_diagonal(lengths, np.inf)
        return offsets, lengths

    def _push(self, points: np.ndarray) -> np.ndarray:
        """(g, d) the moves that would part each crowded pair, by a hair more than the rule asks."""
        offsets, lengths = self._offsets(points)
        shortfall = np.where(lengths < self.distance, self.distance * (1 + 1e-4) - lengths, 0)
        gives_way = np.concatenate([~self.pinned, np.zeros(len(self.existing), bool)])
        shares = np.where(gives_way, 0.5, 1) * ~self.pinned[:, None]
        return (offsets * (shares * shortfall / lengths.clip(1e-300))[..., None]).sum(1)

    def _crowded(self, points: np.ndarray) -> np.ndarray:
        """(g,) Even with no rule, two stations do not merge."""
        return self._offsets(points)[1].min(1) < np.maximum(self.distance, _HOME * self.spacing)

    def _nearest(self, points: np.ndarray, fields: Tensor, count: int) -> np.ndarray:
        rows, _ = self.index.nearest(self.sites.points.new_tensor(points), fields, count)
        return to_numpy(rows)

    def _gaps(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance from each site to its nearest neighbour, and to the last that it would have on a grid."""
        flat = rows.ravel()
        fields = self.sites.field_numbers[flat.tolist()]
        near = self._nearest(self.points[flat], fields, 2 * self.index.dimensions + 1)
        gaps = np.linalg.norm(self.points[near] - self.points[flat, None], axis=2)
        return gaps[:, 1].reshape(rows.shape), gaps.max(1).reshape(rows.shape)

    def _zone(self, candidates: ArrayLike | None) -> np.ndarray:
        """(n,) the candidates if they mark out a zone. Sites picked here and there are only places to start from."""
        everywhere = np.ones(len(self.points), bool)
        if candidates is None:
            return everywhere
        zone = self._mask(candidates, "candidates")
        if self._are_adjacent(np.flatnonzero(zone)):
            return zone
        self.notes.append("The candidates are single sites and mark out no zone, so the sensors could leave them.")
        return everywhere

    def _are_adjacent(self, rows: np.ndarray) -> bool:
        """Whether for most of those sites no other lies between it and the nearest of them."""
        places, first = np.unique(self.points[rows], axis=0, return_index=True)
        if len(places) < 2:
            return False
        # A thousand are enough to tell most from few.
        tried = slice(None, None, len(places) // 1000 + 1)
        gaps, fellows = KDTree(places).query(places[tried], [2])
        halfway = (places[tried] + places[fellows[:, 0]]) / 2
        between = self._nearest(halfway, self.sites.field_numbers[rows[first[tried]].tolist()], 1)[:, 0]
        clear = np.linalg.norm(self.points[between] - halfway, axis=1) >= gaps[:, 0] / 2 * (1 - 1e-6)
        return bool(clear.mean() >= 0.5)

    def _mask(self, selection: ArrayLike, name: str) -> np.ndarray:
        """(n,) from a mask or indices, which need not cover the rows of sensors that were moved before."""
        given = as_tensor(selection, name)
        short = given.dtype == torch.bool and given.shape == (own_count(self.sites),)
        mask = np.zeros(len(self.points), bool)
        mask[to_numpy(as_indices(given, len(given) if short else len(mask), name, given.device))] = True
        return mask

    def _costs(self, design: Design) -> list[np.ndarray]:
        costs = design.rules.get("costs")
        if costs is None:
            return []
        prices = (costs.first, costs.further) if isinstance(costs, Costs) else (costs,)
        listed = [as_tensor(price, "A cost") for price in prices]
        return [to_numpy(per_site(price, price.numel(), "A cost", None)) for price in listed if price.numel() > 1]


def _nearest_in_hull(corners: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The convex combination of (c, d) corners that is nearest to a point: the point itself, if it is one."""
    offsets = corners - point
    size = np.abs(offsets).max() or 1.0
    shift = _least_combination(offsets / size) @ offsets
    if np.abs(shift).max() > 1e-10 * size:
        point = point + shift
    # Round-off must not take it off a flat mesh, or across a wall that follows an axis.
    return point.clip(corners.min(0), corners.max(0))


def _simplex_spread(corners: np.ndarray, point: np.ndarray) -> float:
    """The least Σ wⱼ |cⱼ − x|² among convex combinations of the corners that give x. Its Delaunay simplex has it."""
    offsets = corners - point
    squares = np.square(offsets).sum(1)
    size = np.sqrt(squares.max()) or 1.0
    # So small a weight on the squares leaves the combination at x.
    return float(_least_combination(np.column_stack([offsets / size, 1e-3 * squares / size**2])) @ squares)


def _least_combination(vectors: np.ndarray) -> np.ndarray:
    """(c,) the weights of the shortest convex combination of (c, m) vectors.

    A constant coordinate is added, to be matched at 1. That only scales the best weights, which are then normalised.
    """
    equations = np.vstack([vectors.T, np.ones(len(vectors))])
    target = np.append(np.zeros(vectors.shape[1]), 1)
    weights, _ = nnls(equations, target, maxiter=30 * len(vectors))
    return weights / weights.sum()
