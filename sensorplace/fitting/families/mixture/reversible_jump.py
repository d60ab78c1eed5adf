"""A Markov chain over mixtures with any number of centres."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from sensorplace.fitting.families.mixture.likelihood import Likelihood
from sensorplace.fitting.families.mixture.prior import MOST_CENTRES, MixturePrior, Process

# Each kind of move, and its share of the steps. Births and deaths must have equal shares.
MOVES = {
    "birth": 0.14,
    "death": 0.14,
    "place": 0.2,
    "variance": 0.14,
    "lengthscale": 0.16,
    "nugget": 0.1,
    "smoothness": 0.12,
}
# The steps between one record of the state and the next.
THINNING = 20
_TARGET_ACCEPTANCE = 0.35
_FIRST_POWER = 0.1


class Chain:
    """Reversible-jump Metropolis–Hastings: a centre is born from the prior, dies, or has its parameters moved.

    Source: Fuentes, Chaudhuri and Holland, section 6.2.

    Args:
        likelihood: None to sample the prior.

    Attributes:
        tried: how often each move was proposed since the warm-up.
        accepted: and how often it was taken.
    """

    def __init__(self, prior: MixturePrior, likelihood: Likelihood | None, random: np.random.Generator) -> None:
        self.prior, self.likelihood, self.random = prior, likelihood, random
        self.state, self.value = prior.draw(random)[:2], 0.0
        self.strides: defaultdict[tuple[str, bool], float] = defaultdict(lambda: 0.5)
        self.tried: Counter[str] = Counter()
        self.accepted: Counter[str] = Counter()

    def advance(self, warmth: float = 1.0) -> None:
        """Take `THINNING` steps. `warmth` is the share of the warm-up that is done, and 1 after it.

        In the warm-up the strides adapt, the likelihood grows from a tenth of one snapshot's to its full weight,
        and the limit on the centres rises from one. So a patch is found whole, and seldom tiled with small ones.
        """
        power = 1.0
        if self.likelihood:
            self.likelihood.refresh(self.state, self.random)
            self.value, power = (
                self.likelihood(self.state),
                (self.likelihood.draws / _FIRST_POWER) ** min(1.5 * warmth - 1, 0),
            )
        for move in self.random.choice(list(MOVES), THINNING, p=list(MOVES.values())).tolist():
            if move != "birth" or len(self.state) <= MOST_CENTRES ** (warmth**2):
                self._step(move, power, adapting=warmth < 1)

    def _step(self, move: str, power: float, adapting: bool) -> None:
        state, random, prior = self.state, self.random, self.prior
        if (move in ("death", "place") and len(state) == 1) or (move == "birth" and not prior.centres):
            return
        # The background bears on every site, so it gets a third of the moves that it can take.
        local = move in ("death", "place") or (len(state) > 1 and random.random() < 2 / 3)
        chosen = int(random.integers(1, len(state))) if local else 0
        if move == "birth":
            proposal = [*state, prior.newborn(state, random)]
            odds = prior.log_birth_ratio(state, proposal)
        elif move == "death":
            proposal = [*state[:chosen], *state[chosen + 1 :]]
            odds = -prior.log_birth_ratio(proposal, state)
        else:
            # The data pin some processes down and leave others free, so strides of many sizes are tried.
            stride = self.strides[move, local] * math.exp(random.normal(0, 0.8))
            proposal = [*state[:chosen], self._moved(state[chosen], move, stride), *state[chosen + 1 :]]
            excluded = prior.excludes(proposal[chosen])
            odds = -math.inf if excluded else prior.log_density(proposal) - prior.log_density(state)
        value = self.likelihood(proposal) if self.likelihood and odds > -math.inf else self.value
        taken = -random.exponential() < odds + (power * (value - self.value) if value != self.value else 0)
        if taken:
            self.state, self.value = proposal, value
        if not adapting:
            self.tried[move] += 1
            self.accepted[move] += taken
        elif move != "smoothness":
            self.strides[move, local] = min(self.strides[move, local] * math.exp(0.2 * (taken - _TARGET_ACCEPTANCE)), 4)

    def _moved(self, process: Process, move: str, stride: float) -> Process:
        """A symmetric proposal."""
        random, step = self.random, stride * self.random.standard_normal()
        if move == "place":
            assert process.centre is not None
            # The bandwidth changes with the place, so the step is in units of their mean before and after.
            shift = math.exp(process.log_bandwidth + step / 2) * stride * random.standard_normal(len(process.centre))
            return replace(process, centre=process.centre + shift / 2, log_bandwidth=process.log_bandwidth + step)
        if move == "smoothness":
            # Data that a rough process fits, a smoother one fits with a shorter lengthscale and a larger nugget.
            way = int(random.choice([-1, 1]))
            change = way * random.normal([-0.3, -1, 0.7], [0.3, 0.2, 0.7]) * math.exp(random.uniform(-2.3, 0.4))
            return replace(process, logs=process.logs + change, smoothness=process.smoothness + way)
        # Close pairs of sites fix σ² / ℓ^2ν far better than either, so the variance follows the lengthscale.
        along = {"variance": (1, 0, 0), "lengthscale": (2 * process.nu * random.random(), 1, 0), "nugget": (0, 0, 1)}
        return replace(process, logs=process.logs + step * np.array(along[move]))
