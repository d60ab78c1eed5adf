"""Mutual information between the sensors' readings and those that the other sites would give."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.checks import as_amount, as_count
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.bounds.ceilings import DENSE_POOL, Ceiling, Relaxation, screened, summed
from sensorplace.criteria.bounds.determinant import among_few, among_many, conditioned, of_factor, worths
from sensorplace.criteria.entropy import LogDet, note_unused_drift, small_pool
from sensorplace.criteria.measure import Measure
from sensorplace.errors import SensorPlaceError
from sensorplace.models.covariance.base import Covariance, half_logdet
from sensorplace.models.covariance.conditioning import Conditioned, subset
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.local import LocalFactor, LocalPrecision
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.covariance.precision import exact_precision, is_low_rank
from sensorplace.models.model import Model
from sensorplace.notes import Note

# A kernel on more sites than this goes by local kernels. Its exact inverse would take 1.6 GB and over 10 s.
_EXACT_SITES = 8192
_ROUND_OFF = 1e-14


@dataclass(frozen=True, kw_only=True)
class MutualInformation(Measure):
    """I(y_A; y_V∖A) = ½ log det Σ_AA + ½ log det P_AA in nats, for the noisy covariance Σ and its inverse P.

    A site's gain is ½ log(Σ_y|A · P_y|A), so a pick costs one row of each and O(nk). P takes O(n³) once
    for a dense covariance, O(nr²) for a low rank, and O(m³) a site by local kernels.
    Source: Krause, Singh and Guestrin (2008); Löwenstein (2019), section 2.3.

    Args:
        local: whether P comes from local kernels. By default, only for a kernel on over 8,192 sites.
        neighbours: m, how many near sites each site is conditioned on.
        epsilon: of those, keep only the sites whose correlation is above ε in magnitude.
    """

    local: bool | None = None
    neighbours: int = 30
    epsilon: float = 0.0

    submodular = True

    label = "mutual information"
    unit = "nats"

    def __post_init__(self) -> None:
        as_count(self.neighbours, "neighbours", 1)
        if as_amount(self.epsilon, "epsilon") >= 1:
            raise SensorPlaceError(f"epsilon is a correlation, so it must be below 1, not {self.epsilon}.")

    @property
    def name(self) -> str:
        return "mi-local" if self.local else "mi"

    def score(self, model: Model, sensors: Tensor) -> float:
        noisy, _ = model.sensor_system(sensors)
        return float(half_logdet(noisy) + half_logdet(self._precision(model).among(sensors)))

    def track(self, model: Model, scope: Scope) -> Tracker:
        note_unused_drift(model, scope)
        if self._is_local(model):
            text = f"Mutual information is approximated by local kernels, on up to {self.neighbours} neighbours"
            if self.epsilon:
                text += f", of those with a correlation above {self.epsilon:g}"
            scope.notes.append(Note(f"{text}.", "approximation"))
        precision = self._precision(model)
        pool = small_pool(model, scope)
        if self._is_local(model) and len(scope.pool) < len(model.sites):
            pool = scope.pool
        # P_y|A is positive, and its round-off is relative to P's diagonal.
        if pool is None or not self._is_local(model):
            floor = _ROUND_OFF * precision.diagonal()
        else:
            floor = torch.zeros_like(model.mean).index_copy_(0, pool, _ROUND_OFF * subset(precision, pool).diagonal())
        return LogDet([Conditioned(model.covariance, model.stable_noise, pool), Conditioned(precision, floor, pool)])

    def gain_limits(self, model: Model) -> Tensor | None:
        """No reading tells more than ½ log(1 + variance / noise). Only local kernels make a gain dearer than that."""
        if not self._is_local(model):
            return None
        return 0.5 * (model.prior_variance / model.stable_noise).log1p()

    def serial_part(self, model: Model) -> str | None:
        if self._is_local(model):
            return "Mutual information by local kernels (the kernel 'sample' needs none)"
        if not is_low_rank(model.covariance):
            return "Mutual information on a covariance that is not of low rank"
        return None

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        losses = int((gains < 0).sum())
        if not losses:
            return []
        return [f"The last {losses} sensors lower the mutual information: few sites are left to inform."]

    def relaxation(self, model: Model, pool: Tensor, good: Tensor) -> Relaxation:
        """Rescaling the sites changes neither the product of the two determinants, nor so the information."""
        precision = self._precision(model)
        if len(pool) <= DENSE_POOL:
            noisy, _ = model.sensor_system(pool)
            features = precision.gather(pool)
            inverse = precision.between(features, features)
            unit = (inverse.diagonal() / noisy.diagonal()) ** 0.25
            scale = unit[:, None] * unit
            return summed([(1.0, among_few(noisy * scale, pool)), (1.0, among_few(inverse / scale, pool))])

        def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
            height, root, rest = among_many(model, fixed, free, good)
            # With P scaled to a unit diagonal, its determinant is at most 1.
            other, left = self._precision_given(model, fixed, free)
            return of_factor(height + other, root.mul_(left.sqrt()[:, None]), rest * left)

        limits = self.gain_limits(model)
        if limits is None or not len(good):
            return ceilings
        return screened(ceilings, limits, good, worths(model.sensor_system(good)[0], precision.among(good)))

    def _precision_given(self, model: Model, fixed: Tensor, free: Tensor) -> tuple[Tensor, Tensor]:
        """½ log det P of the fixed sensors, and P_y|A at the free sites."""
        precision = self._precision(model)
        if self._is_local(model):
            precision = subset(precision, torch.cat([fixed, free]))
            fixed, free = precision.numbers(slice(None)).split([len(fixed), len(free)])
        half, _, left = conditioned(precision, precision.among(fixed), fixed, free, len(fixed))
        return half, left.clamp_min(0) + _ROUND_OFF * precision.diagonal()[free]

    def _is_local(self, model: Model) -> bool:
        if self.local is not None or self.epsilon:
            return self.local is not False
        return model.sites.count > _EXACT_SITES and not isinstance(model.covariance, Dense | LowRank)

    def _precision(self, model: Model) -> Covariance:
        covariance = model.covariance
        noise = model.stable_noise
        if not self._is_local(model):
            return model.cached("precision", lambda: exact_precision(covariance, noise))
        if not model.has_places:
            raise SensorPlaceError("Local kernels need the sites' coordinates. Pass them to the Model.")
        options = self.neighbours, self.epsilon
        factor = model.cached(("local kernels", options), lambda: LocalFactor(covariance, noise, model.sites, *options))
        return LocalPrecision(factor)
