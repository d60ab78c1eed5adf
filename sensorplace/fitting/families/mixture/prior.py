"""The processes in a mixture, and their prior. Lengths are in a `Frame`, and variances are shares of the field's."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensorplace.kernels.matern import SMOOTHNESSES

# Rows: the background, a local process. Columns: the variance, the lengthscale, the nugget.
# A patch is expected to be stronger and finer than the background, and the noise to be a few percent.
LOG_MEDIANS = np.log([[0.5, 0.5, 0.03], [1.0, 0.25, 0.03]])
# Wide enough that a few dozen readings outweigh them. The nugget is the least known, by orders of magnitude.
LOG_SPREADS = np.array([1.5, 1.2, 2.5])
# The deviation of a log bandwidth about the log of the centres' spacing, so that neighbouring patches about meet.
BANDWIDTH_SPREAD = 0.5
# A few hundred sites cannot tell more patches than this apart.
MOST_CENTRES = 40


@dataclass(frozen=True, eq=False)
class Process:
    """One Matérn process with a nugget.

    Attributes:
        logs: (3,) the logarithms of its variance, lengthscale and nugget.
        smoothness: its place in `SMOOTHNESSES`.
        centre: (r,), or None for the background.
    """

    logs: np.ndarray
    smoothness: int
    centre: np.ndarray | None = None
    log_bandwidth: float = 0.0

    @property
    def nu(self) -> float:
        return SMOOTHNESSES[self.smoothness]

    @property
    def variance(self) -> float:
        return math.exp(self.logs[0])

    @property
    def lengthscale(self) -> float:
        return math.exp(self.logs[1])

    @property
    def nugget(self) -> float:
        return math.exp(self.logs[2])


# The background, and then the local processes.
State = Sequence[Process]


def log_spacing(state: State) -> float:
    """The log of the median distance from a centre to the next; with fewer than two, of the sites' radius."""
    if len(state) < 3:
        return 0.0
    centres = [process.centre.tolist() for process in state if process.centre is not None]
    # The nearest centre of all is the one itself.
    to_next = [sorted(math.dist(one, other) for other in centres)[1] for one in centres]
    return math.log(statistics.median(to_next))


@dataclass(frozen=True, eq=False)
class MixturePrior:
    """The number of centres is Poisson, with a Gamma rate of shape 2. Their places are uniform in a box.

    Attributes:
        centres: their mean number.
        low: (r,) and
        high: (r,), the box's corners.
    """

    centres: float
    low: np.ndarray
    high: np.ndarray

    def draw(self, random: np.random.Generator) -> State:
        """A state from near the prior, for a chain to start from."""
        state = [self._process(random, local=False)]
        for _ in range(min(random.poisson(self.centres), MOST_CENTRES)):
            state.append(self.newborn(state, random))
        return state

    def newborn(self, state: State, random: np.random.Generator) -> Process:
        """One more local process, drawn from the prior given the other centres."""
        born = self._process(random, local=True)
        log_bandwidth = random.normal(log_spacing([*state, born]), BANDWIDTH_SPREAD)
        return Process(born.logs, born.smoothness, born.centre, log_bandwidth)

    def log_density(self, state: State) -> float:
        """Up to a constant among states of one size."""
        logs = np.array([process.logs for process in state])
        medians = np.repeat(LOG_MEDIANS, [1, len(state) - 1], axis=0)
        scores = (logs - medians) / LOG_SPREADS
        return -float((scores**2).sum()) / 2 + self._log_bandwidths(state, log_spacing(state))

    def log_birth_ratio(self, smaller: State, larger: State) -> float:
        """The log of prior over proposal, where `larger` has one `newborn` more. A death has its negative.

        The newborn's own density cancels. Left are the count's, and the change that the new spacing makes to
        the density of the other bandwidths.
        """
        count = len(smaller) - 1
        counts = math.log((count + 2) / (count + 1) * self.centres / (self.centres + 2))
        before = self._log_bandwidths(smaller, log_spacing(smaller))
        after = self._log_bandwidths(smaller, log_spacing(larger))
        return counts + after - before

    def _process(self, random: np.random.Generator, local: bool) -> Process:
        logs = random.normal(LOG_MEDIANS[int(local)], LOG_SPREADS)
        smoothness = int(random.integers(len(SMOOTHNESSES)))
        if not local:
            return Process(logs, smoothness)
        return Process(logs, smoothness, centre=random.uniform(self.low, self.high))

    def excludes(self, process: Process) -> bool:
        """Whether the process has no prior density at all."""
        if not 0 <= process.smoothness < len(SMOOTHNESSES):
            return True
        if process.centre is None:
            return False
        return bool((process.centre < self.low).any() or (process.centre > self.high).any())

    def _log_bandwidths(self, state: State, log_median: float) -> float:
        return -sum(((process.log_bandwidth - log_median) / BANDWIDTH_SPREAD) ** 2 for process in state[1:]) / 2
