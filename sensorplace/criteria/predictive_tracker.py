"""The tracker behind predictive entropy: each member's density at each of a fixed set of draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from sensorplace.core.support.memory import require, spans
from sensorplace.criteria.base import Tracker
from sensorplace.criteria.blocks import Blocks
from sensorplace.criteria.entropy import UNIT_ENTROPY
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.covariance.conditioning import Conditioned, Stack
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior


@dataclass(frozen=True)
class Draws:
    """D draws of the readings at some sites, member by member, less the mixture's mean.

    Attributes:
        sites: (s,) in increasing order.
        values: (s, D).
        shares: how many draws each of the M members made.
        owners: (D,) the member that made each.
        priors: (M,) the members' weights.
        weights: (D,) what each draw stands for.
    """

    model: Prior
    sites: Tensor
    values: Tensor
    shares: list[int]
    owners: Tensor
    priors: Tensor
    weights: Tensor

    @classmethod
    def of(cls, model: Prior, sites: Tensor, shares: list[int], seed: int, keep: bool = False) -> "Draws":
        """Draw at the sites. With `keep`, the members remember their draws."""
        parts = []
        for number, ((_, member), share) in enumerate(zip(model.members, shares, strict=True)):
            work = partial(_sample, member, sites, share, seed * 1_000_003 + number)
            sample = member.cached(("draws", share, seed, number), work) if keep else work()
            parts.append(sample + (member.mean - model.mean)[sites, None])
        priors = model.mean.new_tensor([weight for weight, _ in model.members])
        counts = sites.new_tensor(shares)
        owners = torch.repeat_interleave(counts)
        return cls(model, sites, torch.cat(parts, 1), shares, owners, priors, (priors / counts)[owners])

    def at(self, sites: Tensor) -> Tensor:
        return self.values[torch.searchsorted(self.sites, sites.contiguous())]

    def surprises(self, sensors: Tensor) -> Tensor:
        """(D,) log(pₘ / g) of each draw's readings at the sensors, for the member m that made it."""
        densities = []
        for _, member in self.model.members:
            factor = cholesky(member.sensor_system(sensors)[0])
            anomalies = self.at(sensors) - (member.mean[sensors] - self.model.mean[sensors])[:, None]
            whitened = torch.linalg.solve_triangular(factor, anomalies, upper=False)
            densities.append(-0.5 * whitened.square_().sum(0) - factor.diagonal().log().sum())
        return self.contrast(torch.stack(densities)[:, None])[0]

    def contrast(self, densities: Tensor) -> Tensor:
        """(c, D) log(pₘ / g), from (M, c, D) log densities, which it overwrites."""
        own = densities.gather(0, self.owners.expand(1, *densities.shape[1:]))
        # No other member is e⁶⁰⁰ times likelier than the one that made the draw, and underflow is slow.
        ratios = densities.sub_(own).clamp_(-60, 600).exp_()
        return (self.priors @ ratios.flatten(1)).view_as(own[0]).log_().neg_()


class Mixture(Tracker):
    """Keeps each member's log density of each draw at the sensors, and its kriging residuals at the candidates.

    With B the inverse of the sensors' covariance and α = B y, sensor i adds ½ log Bᵢᵢ − α²ᵢ / 2Bᵢᵢ to the log
    density, and takes Uᵢⱼ αᵢ / Bᵢᵢ from the residual at site j. See `Conditioned`.
    """

    def __init__(self, draws: Draws, pool: Tensor) -> None:
        self.draws = draws
        self.pool = pool
        self.members = [member for _, member in draws.model.members]
        self.parts = [Conditioned(member.covariance, member.stable_noise, pool) for member in self.members]
        self.blocks = [Blocks(part) for part in self.parts]
        self.shifts = torch.stack([(member.mean - draws.model.mean)[pool] for member in self.members])
        self.readings = Stack(draws.values[:0].clone())
        # Every member has the same sensors in the same order, so the first stands for all.
        self.first = self.parts[0]
        self.densities = draws.values.new_zeros(len(self.members), len(draws.owners))
        # A density costs about an eighth of a rank-one formula, since all come from a few large operations.
        self.effort = self.densities.numel() / 8
        self._running: tuple[list[int], Tensor] | None = None

    def gains(self, candidates: Tensor) -> Tensor:
        variance = torch.stack([part.variance(candidates) for part in self.parts])
        information = [
            self._information(self._step(residuals, variance[:, span]))
            for span, residuals in self._residual_spans(candidates)
        ]
        entropy = 0.5 * self.draws.priors @ variance.log() + UNIT_ENTROPY
        return entropy + torch.cat([entropy[:0], *information]) - self._information()

    def block_gains(self, rows: Tensor) -> Tensor:
        factors = torch.stack([torch.cat([factor for _, _, factor in blocks(rows)]) for blocks in self.blocks])
        halves = factors.diagonal(dim1=2, dim2=3).log().sum(2)
        information = []
        for span, residuals in self._residual_spans(rows):
            whitened = torch.linalg.solve_triangular(factors[:, span], residuals, upper=False)
            information.append(self._information(whitened.square_().sum(2).mul_(-0.5).sub_(halves[:, span, None])))
        entropy = self.draws.priors @ halves + UNIT_ENTROPY * rows.shape[1]
        return entropy + torch.cat(information) - self._information()

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        leaving, which = leaving.unique(return_inverse=True)
        which = which.expand(len(entering))
        columns = self.first.columns(entering)
        inverse, own, solved = self._leverage(leaving)
        pulls = torch.stack(
            [
                (rows[which].T * part.cross.matrix[:, columns]).sum(0)
                for rows, part in zip(inverse, self.parts, strict=True)
            ]
        )
        variance = torch.stack([part.variance(entering) for part in self.parts]) + pulls**2 / own[:, which]
        lost = _share(own, solved)
        information = []
        for span, residuals in self._residual_spans(entering):
            theirs = which[span]
            residuals.addcmul_((pulls[:, span] / own[:, theirs])[..., None], solved[:, theirs])
            information.append(self._information(self._step(residuals, variance[:, span]).sub_(lost[:, theirs])))
        entropy = 0.5 * self.draws.priors @ (variance * own[:, which]).log()
        return entropy + torch.cat([entropy[:0], *information]) - self._information()

    def add(self, site: int) -> None:
        for part in self.parts:
            part.add(site)
        new = self.pool.new_tensor([site])
        self.readings.push(self.draws.at(new)[0])
        self.densities += _share(*self._leverage(new)[1:])[:, 0]

    def remove(self, site: int) -> None:
        self.densities -= _share(*self._leverage(self.pool.new_tensor([site]))[1:])[:, 0]
        self.readings.drop(self.first.sensors.index(site))
        for part in self.parts:
            part.remove(site)

    def _information(self, steps: Tensor | None = None) -> Tensor:
        """(c,) what the readings tell of the member, after (M, c, D) changes to the log densities."""
        densities = self.densities[:, None].clone() if steps is None else steps.add_(self.densities[:, None])
        return self.draws.contrast(densities) @ self.draws.weights

    def _step(self, residuals: Tensor, variance: Tensor) -> Tensor:
        """The log density of (M, c, D) residuals, in their place."""
        return torch.addcmul(
            -0.5 * variance.log()[..., None], residuals.square_(), -0.5 / variance[..., None], out=residuals
        )

    def _leverage(self, sensors: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For b of the sensors: their (M, b, k) rows of B, (M, b) Bᵢᵢ and (M, b, D) αᵢ."""
        inverse, own = map(torch.stack, zip(*(part.inverse_rows(sensors) for part in self.parts), strict=True))
        return inverse, own, self._applied(inverse)

    def _applied(self, weights: Tensor) -> Tensor:
        """(M, b, D) each member's (b, k) weights, applied to the sensors' readings less its mean."""
        held = self.first.columns(self.pool.new_tensor(self.first.sensors))
        return (weights @ self.readings.matrix).sub_(weights @ self.shifts[:, held, None])

    def _residual_spans(self, sites: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """Each span of (c,) or (c, q) sites, with its (M, c, D) or (M, c, q, D) residuals in a new tensor."""
        columns = self.first.columns(sites)
        # Solving for a site costs k multiplications in one product, which is far quicker than k passes.
        running = self._caught_up() if 8 * columns.numel() > len(self.pool) else None
        for span in spans(len(sites), self.densities.numel(), sites.device):
            yield span, self._residuals(columns[span]) if running is None else running[:, columns[span]]

    def _residuals(self, columns: Tensor) -> Tensor:
        flat = columns.flatten()
        weights = torch.stack([part.kriging.solve(part.cross.matrix[:, flat]).T for part in self.parts])
        residuals = self._applied(-weights).add_(self.draws.at(self.pool[flat])).sub_(self.shifts[:, flat, None])
        return residuals.unflatten(1, columns.shape)

    def _caught_up(self) -> Tensor:
        """(M, pool, D) the residuals at every site, by a low-rank step if sensors have only been added."""
        sensors = self.first.sensors
        if self._running is None or not set(self._running[0]) <= set(sensors):
            self._running = None
            size = 8 * self.densities.numel() * len(self.pool)
            what = f"Predictive entropy at {len(self.pool):,} sites"
            require(size, self.pool.device, what, "Use fewer members, draws or candidates.")
            self._running = [], self.draws.at(self.pool) - self.shifts[..., None]
        if new := sorted(set(sensors) - set(self._running[0])):
            inverse, _, solved = self._leverage(self.pool.new_tensor(new))
            among = inverse[:, :, self.pool.new_tensor([sensors.index(site) for site in new])]
            pulls = torch.stack([rows @ part.cross.matrix for rows, part in zip(inverse, self.parts, strict=True)])
            residuals = self._running[1].baddbmm_(pulls.mT, torch.linalg.solve(among, solved), alpha=-1)
            self._running = list(sensors), residuals
        return self._running[1]


def _share(own: Tensor, solved: Tensor) -> Tensor:
    """(M, b, D) the log density of a sensor's reading given the others'."""
    return 0.5 * (own.log()[..., None] - solved**2 / own[..., None])


def _sample(member: Model, sites: Tensor, count: int, seed: int) -> Tensor:
    generator = torch.Generator(member.device).manual_seed(seed % 2**63)
    normal = torch.randn(len(sites), count, generator=generator, dtype=torch.float64, device=member.device)
    return cholesky(member.sensor_system(sites)[0]) @ normal
