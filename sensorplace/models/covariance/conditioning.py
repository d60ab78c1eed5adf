"""Every site's variance given the sensors so far, kept up to date as sensors come and go."""

from bisect import bisect_left

import torch
from torch import Tensor

from sensorplace.core.support.memory import joined, require, spans
from sensorplace.models.covariance.base import NOT_DEFINITE, Covariance, CovarianceError, Rows, Subset
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.covariance.local import LocalPrecision

# A variance below minus this share of the prior's is no round-off: the matrix is not a covariance.
_NEGATIVE = 1e-3


class Recent(dict[int, Tensor]):
    """The rows of the last few sensors removed. Searches often put one straight back, and a row is costly."""

    # A random search drops up to four sensors at once, and a probe has about as many rows.
    most = 4

    def keep(self, site: int, row: Tensor) -> None:
        self.pop(site, None)
        self[site] = row.clone()
        if len(self) > self.most:
            del self[next(iter(self))]


class Stack:
    """A matrix that gains rows at the end and loses them anywhere. The last row fills the hole."""

    def __init__(self, first: Tensor) -> None:
        self._buffer = first
        self.size = len(first)

    @property
    def matrix(self) -> Tensor:
        return self._buffer[: self.size]

    def push(self, row: Tensor) -> None:
        if self.size == len(self._buffer):
            capacity = self.size + max(self.size // 2, 8)
            require(8 * capacity * len(row), row.device, f"Tracking {capacity} sensors", "Use fewer sites or sensors.")
            grown = row.new_empty(capacity, len(row))
            grown[: self.size] = self._buffer
            self._buffer = grown
        self._buffer[self.size] = row
        self.size += 1

    def drop(self, slot: int) -> None:
        self.size -= 1
        self._buffer[slot] = self._buffer[self.size].clone()


class Conditioned:
    """A covariance conditioned on noisy readings at a changing set of sensors.

    It keeps the sensors' rows of the covariance, (p + k, n), and their small kriging system S̃. With
    B = S̃⁻¹, sensor i has the kriging weight Uᵢⱼ = (B c̃ⱼ)ᵢ at site j, and removing it adds Uᵢⱼ² / Bᵢᵢ to
    that site's variance. Adding a sensor is the opposite step, and a swap is one of each.

    A few sites are answered directly, in O(k²) each. For many, running sums take that rank-one step
    in O(nk). They are brought up to date only when asked for, so a move costs no pass over the sites.

    Args:
        covariance: the noise-free covariance.
        noise: (n,) the variance of each reading.
        pool: if given, the only sites that will be named, in increasing order and the same in every process.
        drift: (n, p) covariates with unknown coefficients.
        ridge: see `Kriging`.
    """

    def __init__(
        self,
        covariance: Covariance,
        noise: Tensor,
        pool: Tensor | None = None,
        drift: Tensor | None = None,
        ridge: Tensor | float = 0.0,
    ) -> None:
        if drift is None:
            drift = noise.new_empty(len(noise), 0)
        if pool is not None:
            noise = covariance.shard.take(noise, pool)
            drift = covariance.shard.take(drift, pool)
            covariance = subset(covariance, pool)
        self.covariance = covariance
        self.shard = covariance.shard
        self.noise = noise
        self.ridge = ridge
        self.pool = pool
        self.prior = covariance.diagonal()
        self.terms = drift.shape[1]
        self.sensors: list[int] = []
        self.cross = Stack(drift.T.clone())
        self._listed = None if pool is None else pool.tolist()
        # The sensors' numbers in `covariance`, their noisy covariance, and their drift.
        self._members = torch.zeros(0, dtype=torch.long, device=noise.device)
        self._noisy = noise.new_zeros(0, 0)
        self._drift = drift[:0]
        self._kriging: Kriging | None = None
        # The running sums, after the sensors that they are for and whether those determined the drift.
        self._running: tuple[list[int], bool, Tensor] | None = None
        self._removed = Recent()

    def add(self, site: int) -> None:
        """Condition on one more site. Costs one row of the covariance."""
        number = site if self._listed is None else bisect_left(self._listed, site)
        new = self._members.new_tensor([number])
        self._members = torch.cat([self._members, new])
        self._kriging = None
        row = self._removed[site] if site in self._removed else self.covariance.row(number)
        self.cross.push(row)
        self.sensors.append(site)
        edge = self.shard.take(row, self._members)
        edge[-1:] += self.shard.take(self.noise, new)
        self._noisy = bordered(self._noisy, edge)
        if self.terms:
            self._drift = torch.cat([self._drift, self.shard.take(self.cross.matrix[: self.terms].T, new)])
        else:
            self._drift = self._noisy.new_empty(len(self.sensors), 0)

    def remove(self, site: int) -> None:
        """Forget one sensor's reading."""
        slot = self.sensors.index(site)
        order = self._members.new_tensor(without(list(range(len(self.sensors))), slot))
        self.sensors = without(self.sensors, slot)
        self._kriging = None
        self._removed.keep(site, self.cross.matrix[self.terms + slot])
        self.cross.drop(self.terms + slot)
        self._members = self._members[order]
        self._noisy = self._noisy[order][:, order]
        self._drift = self._drift[order]

    @property
    def kriging(self) -> Kriging:
        if self._kriging is None:
            self._kriging = Kriging(self._noisy, self._drift, self.ridge)
        return self._kriging

    def variance(self, sites: Tensor) -> Tensor:
        """The variance of a reading at each site, given the sensors' readings."""
        columns = self.columns(sites)
        # Round-off can push the variance beside a sensor just below zero.
        return self.sums(columns)[0].clamp_min(0) + self.noise[columns]

    def swap_ratio(self, leaving: Tensor, entering: Tensor) -> Tensor:
        """det S after each swap over det S now: Bᵢᵢ vⱼ + Uᵢⱼ², with v the variance of a reading."""
        inverse, own = self.inverse_rows(leaving)
        return own * self.variance(entering) + paired(inverse, self.cross.matrix, self.columns(entering)) ** 2

    def swap_ratios(self, sensors: Tensor, entering: Tensor) -> Tensor:
        """(b, c) the same, for each of some sensors with each entering site."""
        inverse, own = self.inverse_rows(sensors)
        weights = inverse @ self.cross.matrix[:, self.columns(entering)]
        return own[:, None] * self.variance(entering) + weights**2

    def columns(self, sites: Tensor) -> Tensor:
        """Where the sites stand in this process's rows."""
        return self.shard.local(self._inside(sites))

    def inverse_rows(self, sensors: Tensor) -> tuple[Tensor, Tensor]:
        """Those sensors' (b, p + k) rows of B, and their (b,) entries Bᵢᵢ."""
        units = (self._members[:, None] == self._inside(sensors)).to(self.noise)
        units = torch.cat([units.new_zeros(self.terms, len(sensors)), units])
        inverse = self.kriging.solve(units)
        return inverse.T, (inverse * units).sum(0).clamp_min(0)

    def sums(self, columns: Tensor) -> Tensor:
        """(q, c) the sums that the criterion needs, of which the first is the noise-free variance."""
        if self.is_few(columns):
            return self._direct(columns)
        self._prepare()
        state = (list(self.sensors), self.kriging.determined)
        if self._running is None or self._running[:2] != state:
            self._running = (*state, self._caught_up())
        return self._running[2][:, columns]

    def is_few(self, columns: Tensor) -> bool:
        """Whether solving for these sites is cheaper than updating the running sums of all."""
        return 4 * len(columns) * max(len(self.sensors), 1) <= len(self.prior)

    def _caught_up(self) -> Tensor:
        if self._running is not None and self._running[:2] == (self.sensors[:-1], True):
            sums = self._running[2] - self._removal(*self.inverse_rows(self._members.new_tensor(self.sensors[-1:])))
        else:
            blocks = spans(len(self.prior), 4 * self.cross.size, self.prior.device)
            sums = joined(map(self._direct, blocks), len(self.prior), dim=1)
        if not (sums[0] >= -_NEGATIVE * (self.prior + self.prior.mean())).all():
            raise CovarianceError(NOT_DEFINITE)
        return sums

    def _prepare(self) -> None:
        """Make ready for a pass over all the sites."""

    def _direct(self, columns: Rows) -> Tensor:
        return (self.prior[columns] - self.kriging.explained(self.cross.matrix[:, columns]))[None]

    def _removal(self, inverse: Tensor, own: Tensor) -> Tensor:
        """(q, n) what removing one sensor adds to the sums."""
        return (inverse @ self.cross.matrix).square_() / own

    def _inside(self, sites: Tensor) -> Tensor:
        return sites if self.pool is None else torch.searchsorted(self.pool, sites)


def subset(covariance: Covariance, pool: Tensor) -> Covariance:
    """The matrix among some sites, renumbered from 0, at no cost for the other sites where that can be helped."""
    if isinstance(covariance, LocalPrecision):
        return covariance.on(pool)
    return Subset(covariance, pool)


def paired(left: Tensor, matrix: Tensor, columns: Tensor | None = None) -> Tensor:
    """(c,) each row of `left` times its column of `matrix[:, columns]`. A single row serves for every column."""
    if columns is None:
        return left[0] @ matrix if len(left) == 1 else (left.T * matrix).sum(0)
    # Picking out an eighth of the columns costs as much as a product with all of them.
    if len(left) == 1 and 8 * len(columns) > matrix.shape[1]:
        return paired(left, matrix)[columns]
    return paired(left, matrix[:, columns])


def bordered(matrix: Tensor, edge: Tensor) -> Tensor:
    """A symmetric matrix with one more row and column."""
    return torch.cat([torch.cat([matrix, edge[:-1, None]], 1), edge[None]])


def without(items: list[int], slot: int) -> list[int]:
    """The list with its last item moved into the slot, as `Stack.drop` does with rows."""
    kept = list(items)
    kept[slot] = kept[-1]
    return kept[:-1]
