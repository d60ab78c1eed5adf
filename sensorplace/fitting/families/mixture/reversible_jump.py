"""A Markov chain over mixtures with any number of centres."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from sensorplace.fitting.families.mixture.likelihood import Likelihood
from sensorplace.fitting.families.mixture.prior import MOST_CENTRES, MixturePrior, Process, State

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
# In the warm-up each stride adapts at this rate, towards the acceptance that suits a walk in a few dimensions.
_FIRST_STRIDE = 0.5
_ADAPTATION = 0.2
_TARGET_ACCEPTANCE = 0.35
# Where the data say nothing, a longer stride in a logarithm would only leave the prior.
_LONGEST_STRIDE = 4
# The data pin some processes down and leave others free, so each stride is varied by this deviation in its logarithm.
_STRIDE_SPREAD = 0.8
# The likelihood starts with the weight of this share of one snapshot, and is whole after this share of the warm-up.
_FIRST_POWER = 0.1
_TEMPERED = 2 / 3
# The background bears on every site, so it keeps a third of the moves that it can take.
_LOCAL_SHARE = 2 / 3
# Data that a rough process fits, one a step smoother fits with less variance, a shorter lengthscale and a larger
# nugget. These are the mean and the deviation of that change in their logarithms.
_SMOOTHER_BY = (-0.3, -1.0, 0.7)
_SMOOTHER_SPREAD = (0.3, 0.2, 0.7)
# The change is scaled by 0.1 to 1.5, evenly in the logarithm: the smoother the process, the less a step matters.
_SMOOTHER_LOG_SCALES = (-2.3, 0.4)


class Chain:
    """Reversible-jump Metropolis–Hastings: a centre is born from the prior, dies, or has its parameters moved.

    Source: Fuentes, Chaudhuri and Holland, section 6.2.

    Args:
        likelihood: None to sample the prior.

    Attributes:
        state: the present mixture.
        value: its log likelihood.
        tried: how often each move was proposed since the warm-up.
        accepted: and how often it was taken.
    """

    def __init__(self, prior: MixturePrior, likelihood: Likelihood | None, random: np.random.Generator) -> None:
        self.prior = prior
        self.likelihood = likelihood
        self.random = random
        # The warm-up starts with one centre at most.
        self.state: State = prior.draw(random)[:2]
        self.value = 0.0
        self.strides: defaultdict[tuple[str, bool], float] = defaultdict(lambda: _FIRST_STRIDE)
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
            self.value = self.likelihood(self.state)
            power = (self.likelihood.draws / _FIRST_POWER) ** min(warmth / _TEMPERED - 1, 0)
        most_centres = MOST_CENTRES ** (warmth**2)
        for move in self.random.choice(list(MOVES), THINNING, p=list(MOVES.values())).tolist():
            if self._is_possible(move, most_centres):
                self._step(move, power, adapting=warmth < 1)

    def _is_possible(self, move: str, most_centres: float) -> bool:
        centres = len(self.state) - 1
        if move == "birth":
            return self.prior.centres > 0 and centres + 1 <= most_centres
        return centres > 0 or move not in ("death", "place")

    def _step(self, move: str, power: float, adapting: bool) -> None:
        chosen = self._choose_process(move)
        kind = (move, chosen > 0)
        proposal, log_odds = self._propose(move, chosen, self.strides[kind])
        value = self.value
        if self.likelihood and log_odds > -math.inf:
            value = self.likelihood(proposal)
        # Both may be −∞, whose difference is not a number.
        if value != self.value:
            log_odds += power * (value - self.value)

        taken = -self.random.exponential() < log_odds
        if taken:
            self.state = proposal
            self.value = value
        if not adapting:
            self.tried[move] += 1
            self.accepted[move] += taken
        elif move != "smoothness":
            stride = self.strides[kind] * math.exp(_ADAPTATION * (taken - _TARGET_ACCEPTANCE))
            self.strides[kind] = min(stride, _LONGEST_STRIDE)

    def _choose_process(self, move: str) -> int:
        """Its place in the state, where 0 is the background."""
        if len(self.state) == 1:
            return 0
        if move in ("death", "place") or self.random.random() < _LOCAL_SHARE:
            return int(self.random.integers(1, len(self.state)))
        return 0

    def _propose(self, move: str, chosen: int, stride: float) -> tuple[State, float]:
        """A new state, and the log odds of taking it, but for the likelihood."""
        prior = self.prior
        proposal = list(self.state)
        if move == "birth":
            proposal.append(prior.newborn(self.state, self.random))
            return proposal, prior.log_birth_ratio(self.state, proposal)
        if move == "death":
            del proposal[chosen]
            return proposal, -prior.log_birth_ratio(proposal, self.state)
        stride *= math.exp(self.random.normal(0, _STRIDE_SPREAD))
        proposal[chosen] = self._moved(proposal[chosen], move, stride)
        if prior.excludes(proposal[chosen]):
            return proposal, -math.inf
        return proposal, prior.log_density(proposal) - prior.log_density(self.state)

    def _moved(self, process: Process, move: str, stride: float) -> Process:
        """A symmetric proposal."""
        random = self.random
        step = stride * random.standard_normal()
        if move == "place":
            assert process.centre is not None
            # The bandwidth changes with the place, so the step is in units of their mean before and after.
            bandwidth = math.exp(process.log_bandwidth + step / 2)
            shift = bandwidth * stride * random.standard_normal(len(process.centre)) / 2
            return replace(process, centre=process.centre + shift, log_bandwidth=process.log_bandwidth + step)
        if move == "smoothness":
            way = int(random.choice([-1, 1]))
            change = random.normal(_SMOOTHER_BY, _SMOOTHER_SPREAD) * math.exp(random.uniform(*_SMOOTHER_LOG_SCALES))
            return replace(process, logs=process.logs + way * change, smoothness=process.smoothness + way)
        # Close pairs of sites fix σ² / ℓ^2ν far better than either, so the variance follows the lengthscale.
        following = 2 * process.nu * random.random()
        directions = {"variance": (1, 0, 0), "lengthscale": (following, 1, 0), "nugget": (0, 0, 1)}
        return replace(process, logs=process.logs + step * np.array(directions[move]))
