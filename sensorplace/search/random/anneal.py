"""Simulated annealing."""

from dataclasses import dataclass

from sensorplace.core.support.progress import progress
from sensorplace.search.random.chain import Chain, Visit
from sensorplace.search.random.stochastic import Stochastic

# The temperature is set this many times, and as many designs are counted: enough for a smooth map of their sites.
_STAGES = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class Anneal(Stochastic):
    """Move one sensor at a time at random, and accept a loss δ with the chance exp(−δ / T) as T falls.

    T sets itself, so that the share of losses accepted falls to 0.3%, from 2% in a short run or up to 50%
    in a long one. The last 5% descends from the best design found. A move costs one update of the criterion.
    With no k, sensors are also added and dropped. Ctrl-C gives the best design so far, never worse than greedy's.

    `Design.inclusion` counts the better half of the designs held at 200 even stages of the run.
    Source: Romary, Malherbe and de Fouquet (2014), algorithm 1; Fuentes, Chaudhuri and Holland, section 5.1.

    Args:
        steps: how many moves to try. With no limit given, 400 for each sensor, from 6,000 to 60,000.
        seconds: how long to search, greedy's start included. Such a run does not repeat exactly.
        start: "greedy", or "spread" for a design that fills the space.
        covariates: names in `Sites.data`, or (n, p), among which moves look for like sites. By default the drift.
    """

    name = "anneal"

    def _explore(self, chain: Chain, visits: list[Visit]) -> None:
        for stage in progress(range(_STAGES), "Annealing"):
            if (stage + 1) / _STAGES <= chain.clock.used:
                continue
            if chain.is_frozen(stage / _STAGES) and chain.here is not chain.best:
                chain.go_to(chain.best)
            chain.walk((stage + 1) / _STAGES, stage / _STAGES)
            visits.append(chain.here)
