"""Fuentes' mixture of local Matérn processes, sampled by reversible-jump MCMC."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import as_amount, as_count, to_numpy
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.fitting.families.mixture.convergence import convergence
from sensorplace.fitting.families.mixture.likelihood import Likelihood
from sensorplace.fitting.families.mixture.prior import MOST_CENTRES, MixturePrior, State
from sensorplace.fitting.families.mixture.reversible_jump import MOVES, THINNING, Chain
from sensorplace.fitting.frame import Frame
from sensorplace.fitting.gaussian_gaps import affordable_draws
from sensorplace.fitting.methods.base import Observations
from sensorplace.fitting.methods.exact import Exact
from sensorplace.fitting.methods.observing import generalised_least_squares, learning_sites, observations
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.kernels.mixture import MixtureKernel, epanechnikov
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model

# Centres have no identity from one draw to the next, so convergence is judged on these.
_WATCHED = ("log likelihood", "number of centres", "mean log variance", "contrast in log variance")
# The customary limit on R-hat.
_WORST_R_HAT = 1.1
# With fewer effective draws than this, the default ensemble's 32 members would repeat one another.
_FEWEST_EFFECTIVE = 40
# A kind of move that is accepted less often than this is all but never made.
_LEAST_ACCEPTANCE = 0.01
# Six records leave four after the warm-up: two for each half of a split R-hat.
_LEAST = {"draws": 1, "chains": 1, "steps": 6 * THINNING, "max_sites": 10}


@dataclass(frozen=True, kw_only=True)
class Mixture(Family):
    """A background Matérn process plus local ones. `fit` gives an `Ensemble` of draws from their posterior.

    The number of local processes, their places and bandwidths, and each one's variance, lengthscale, smoothness
    and nugget are all sampled. A step costs O(m³) for m sites. Source: Fuentes, Chaudhuri and Holland, section 6.

    Args:
        draws: the members of the ensemble.
        chains: how many run, each from its own start.
        steps: the steps of each. The first third is warm-up.
        centres: the prior's mean number of local processes. With 0 the covariance is stationary.
        degree: of the polynomial mean, whose coefficients are unknown in each snapshot. By default 1 for a
            single snapshot with no `drift`; a series has each site's own mean instead.
        max_sites: learn at this many sites only, drawn at random.
        likelihood: with False the readings set only the units, and the draws are from the prior.
    """

    draws: int = 32
    chains: int = 4
    steps: int = 4500
    centres: float = 3.0
    degree: int | None = None
    max_sites: int = 600
    likelihood: bool = True

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            as_count(getattr(self, name), name, least)
        if self.degree is not None:
            as_count(self.degree, "degree")
        if as_amount(self.centres, "centres") > MOST_CENTRES / 2:
            raise SensorPlaceError(f"centres must be at most {MOST_CENTRES // 2}, not {self.centres}.")
        kept = self.chains * (self._records - self._warm_up)
        if self.draws > kept:
            raise SensorPlaceError(
                f"These chains record {kept} states, fewer than {self.draws} draws. Take more steps."
            )

    @property
    def _records(self) -> int:
        """How often each chain's state is recorded, the warm-up included."""
        return self.steps // THINNING

    @property
    def _warm_up(self) -> int:
        return self._records // 3

    def fit(self, task: Task) -> Ensemble:
        task.require_own_method("mixture")
        if len(task.sites.field_names) > 1:
            raise SensorPlaceError("The kernel 'mixture' describes one field. For several, use 'auto' or 'separable'.")
        rows, chances = learning_sites(task, Exact(max_sites=self.max_sites), None)
        frame = Frame.around(task.sites.points[rows])
        drift = self._drift(task, frame)
        data = observations(task, rows, chances, drift, None, torch.ones_like(task.sites.weights))
        variance = data.detrended().values.square().nanmean()
        values = affordable_draws(data.values, task.notes) / variance.sqrt()
        data = replace(data, points=frame.inward(data.points), values=values, noise=data.noise / variance)

        states, details = self._sample(data, task.seed)
        task.notes.extend(_verdict(details))
        # The middle state of each of so many equal stretches.
        stretch = len(states) / self.draws
        picked = [states[int(draw * stretch + stretch / 2)] for draw in range(self.draws)]
        return Ensemble([_model(task, state, frame, variance, drift, rows) for state in picked], details=details)

    def _drift(self, task: Task, frame: Frame) -> Tensor | None:
        if self.degree is not None:
            if task.drift is not None:
                raise SensorPlaceError("Give the mixture a degree or a drift, not both: each says what the mean is.")
            return frame.polynomial(task.sites.points, self.degree)
        if task.drift is None and len(task.snapshots) == 1:
            return frame.polynomial(task.sites.points, 1)
        return task.drift

    def _sample(self, data: Observations, seed: int) -> tuple[list[State], dict[str, Any]]:
        """The states recorded after the warm-up, chain after chain, and the figures by which to judge them."""
        prior = MixturePrior(self.centres, low=to_numpy(data.points.amin(0)), high=to_numpy(data.points.amax(0)))
        likelihood = Likelihood(data)
        seeds = np.random.SeedSequence(seed).spawn(self.chains)
        chains = [Chain(prior, likelihood if self.likelihood else None, np.random.default_rng(own)) for own in seeds]

        states = []
        watched = []
        for chain, done in progress(list(product(chains, range(self._records))), "Sampling"):
            chain.advance(warmth=min(done / self._warm_up, 1))
            if done >= self._warm_up:
                states.append(chain.state)
                log_variances = likelihood.variances(chain.state).log()
                centres = len(chain.state) - 1
                watched.append((chain.value, centres, float(log_variances.mean()), float(log_variances.std())))

        traces = np.array(watched).T.reshape(len(_WATCHED), self.chains, -1)
        r_hat, effective = zip(*map(convergence, traces), strict=True)
        acceptance = _acceptance(chains)
        as_tensor = data.values.new_tensor
        return states, {
            "moves": list(acceptance),
            "watched": list(_WATCHED),
            "acceptance": as_tensor(list(acceptance.values())),
            "traces": as_tensor(traces),
            "r_hat": as_tensor(r_hat),
            "effective_draws": as_tensor(effective),
        }


def _acceptance(chains: list[Chain]) -> dict[str, float]:
    """The share accepted, of each kind of move that was tried."""
    rates = {}
    for move in MOVES:
        tried = sum(chain.tried[move] for chain in chains)
        if tried:
            rates[move] = sum(chain.accepted[move] for chain in chains) / tried
    return rates


def _verdict(details: dict[str, Any]) -> list[str]:
    """What the chains did, with a warning if that was poor."""
    r_hat = details["r_hat"]
    effective = details["effective_draws"]
    rates = details["acceptance"]
    listed = ", ".join(f"{move} {rate:.0%}" for move, rate in zip(details["moves"], rates.tolist(), strict=True))
    notes = [
        f"Over {details['traces'].shape[1]} chains R-hat is at most {r_hat.max():.2f}, with at least "
        f"{effective.min():.0f} effective draws. Moves accepted: {listed}."
    ]
    faults = []
    if r_hat.max() > _WORST_R_HAT:
        faults.append(f"they disagree on the {_WATCHED[int(r_hat.argmax())]} (R-hat {r_hat.max():.2f})")
    if effective.min() < _FEWEST_EFFECTIVE:
        faults.append(f"they are worth only {effective.min():.0f} independent draws")
    if rates.min() < _LEAST_ACCEPTANCE:
        faults.append(f"they accept only {rates.min():.1%} of {details['moves'][int(rates.argmin())]} moves")
    if faults:
        doubt = (
            f"The chains have not converged: {', and '.join(faults)}. The draws may misstate how uncertain the "
            "covariance is. Give Mixture more steps, or raise --chain-steps."
        )
        notes.append(warn(doubt))
    if details["traces"][_WATCHED.index("number of centres")].max() == MOST_CENTRES:
        notes.append(f"A chain reached the limit of {MOST_CENTRES} centres.")
    return notes


def _model(task: Task, state: State, frame: Frame, variance: Tensor, drift: Tensor | None, rows: Tensor) -> Model:
    """One draw, in the user's coordinates and units."""
    points = task.sites.points
    local = state[1:]
    variances, lengths, nuggets = points.new_tensor(np.array([process.logs for process in state])).exp().T
    places = points.new_tensor(np.array([process.centre for process in local]))
    centres = frame.outward(places.view(len(local), frame.axes.shape[1]))
    bandwidths = frame.radius * points.new_tensor([process.log_bandwidth for process in local]).exp()
    nus = [process.nu for process in state]
    kernel = MixtureKernel(centres, bandwidths, variance * variances, frame.radius * lengths, nus)
    covariance = KernelCovariance(kernel.eval(), points)

    local_noise = epanechnikov(points, centres, bandwidths).square() @ nuggets[1:]
    noise = variance * (NOISE_FLOOR + nuggets[0] + local_noise)
    if len(task.snapshots) > 1:
        return task.model(covariance, noise, drift=drift)
    assert drift is not None
    coefficients = generalised_least_squares(task, covariance, noise, drift, rows)
    return task.model(covariance, noise, mean=drift @ coefficients, drift=drift)
