"""Whether several Markov chains have come to agree, and how many independent draws they are worth."""

import numpy as np

# Chains that each stand still, at different values, get an R-hat of 1,000 and not of infinity.
_LEAST_WITHIN = 1e-6


def convergence(traces: np.ndarray) -> tuple[float, float]:
    """The split R-hat and the effective sample size of a (chains, draws) trace, on its normal scores.

    R-hat compares the spread over all half-chains with that within each, and is 1 when they agree.
    The size is the number of draws over their autocorrelation time, summed while pairs of lags are positive.
    """
    half = traces.shape[1] // 2
    halves = np.concatenate([traces[:, :half], traces[:, -half:]])
    if np.ptp(halves) == 0:
        return 1.0, float(halves.size)
    scores = _normal_scores(halves)
    power = np.abs(np.fft.rfft(scores - scores.mean(1, keepdims=True), 2 * half)) ** 2
    autocovariance = np.fft.irfft(power.mean(0))[:half] / (half - 1)
    within = autocovariance[0]
    overall = within * (half - 1) / half + scores.mean(1).var(ddof=1)
    r_hat = np.sqrt(overall / max(within, _LEAST_WITHIN * overall))

    autocorrelation = 1 - (within - autocovariance) / overall
    pairs = autocorrelation[: half // 2 * 2].reshape(-1, 2).sum(1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(r_hat), float(halves.size / max(time, 1))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank among them all."""
    from scipy.stats import norm, rankdata

    ranks = rankdata(values).reshape(values.shape)
    return norm.ppf((ranks - 0.5) / values.size)
