"""Zidek's separable covariance, for one field or several, carried to ungauged stations by deformation."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sampling import lottery
from sensorplace.core.support.checks import as_amount, as_count
from sensorplace.core.support.memory import require_dense
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.fitting.families.separable.splines import Splines
from sensorplace.fitting.families.separable.wishart import Gauges, WishartEM
from sensorplace.fitting.gaussian_gaps import Gaps, affordable_draws
from sensorplace.fitting.task import Family, Task
from sensorplace.kernels.modules import amplified, stationary
from sensorplace.kernels.separable import SeparableKernel
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.model import Model

_SMOOTHNESSES = (0.5, 1.5, 2.5)
# Each smoothness gets this many iterations before the best goes on alone.
_TRIAL = 3
# EM stops when no covariance moves by more than this, on the scale of a correlation.
_TOLERANCE = 2e-3
# The stiffnesses move tenfold at most in an iteration, so the first few can look settled when they are not.
_FEWEST_ITERATIONS = 10
# Twin gauges with no noise may differ by this share of the field's deviation, as values that were rounded do.
_AGREEMENT = 1e-4
# A plane's spline has three linear terms, and needs a fourth knot to bend.
_LEAST = {"knots": 4, "max_stations": 3, "iterations": 1}


@dataclass(frozen=True, kw_only=True)
class Separable(Family):
    """Λ ⊗ Ω between stations and between fields, learned by EM as the mean of an inverse Wishart prior.

    Λ(x, x′) = s(x) s(x′) Matérn(|f(x) − f(x′)| / ℓ), where the map f and log s are smoothed thin-plate splines.
    So it reaches stations and fields that were never gauged. An iteration costs O(p³) for p gauged rows.
    Source: Zidek, Sun and Le (2000), section 2.2.

    Args:
        nu: the Matérn's smoothness: 0.5 (the paper's exponential), 1.5 or 2.5. By default the likeliest.
        smoothing: the weight of the splines' bending energy, from about 1 (supple) to 1e6 (flat). By default
            the likeliest, for the map and for the variances each.
        knots: the most knots in a spline.
        max_stations: learn at this many gauged stations only, drawn at random.
        iterations: the most iterations of EM.
    """

    nu: float | None = None
    smoothing: float | None = None
    knots: int = 64
    max_stations: int = 300
    iterations: int = 50

    def __post_init__(self) -> None:
        if self.nu not in (None, *_SMOOTHNESSES):
            raise SensorPlaceError(f"nu must be 0.5, 1.5, 2.5 or None, not {self.nu}.")
        if self.smoothing is not None and not as_amount(self.smoothing, "smoothing"):
            raise SensorPlaceError("smoothing must be positive, or None to have it chosen.")
        for name, least in _LEAST.items():
            as_count(getattr(self, name), name, least)

    def fit(self, task: Task) -> Model:
        task.require_series("separable")
        task.require_own_method("separable")
        sites = task.sites
        fields = sites.field_numbers
        rows = self._at_few_stations(task, _varying_rows(task))
        data, units = self._gauges(task, rows)
        em, iterations = self._learn(data, task)

        found = em.parameters
        omega = units[:, None] * found.omega * units
        correlation = stationary(em.nu, units.new_tensor(em.length))
        spatial = data.splines.kernel(correlation, found.coefficients)
        if len(units) == 1:
            covariance = KernelCovariance(amplified(spatial, omega[0, 0]).eval(), sites.points)
        else:
            inputs = torch.cat([sites.points, fields[:, None]], 1)
            covariance = KernelCovariance(SeparableKernel(spatial, omega).eval(), inputs)
        noise_shares = found.noise * units**2 / omega.diagonal()

        frame = data.splines.frame
        places, _ = data.splines.at_points(found.coefficients)
        details = {
            "nu": em.nu,
            "lengthscale": em.length * frame.radius,
            "field_covariance": omega,
            "degrees_of_freedom": float(found.weight) + len(rows) + 1,
            "map_smoothing": float(em.stiffness[0]),
            "variance_smoothing": float(em.stiffness[1]),
            "iterations": iterations,
            "gauged_rows": rows,
            "deformed_points": frame.outward(places),
        }
        return task.model(covariance, covariance.diagonal() * noise_shares[fields], details=details)

    def _at_few_stations(self, task: Task, rows: Tensor) -> Tensor:
        """Those of the rows that are at no more than `max_stations` stations, drawn at random."""
        sites = task.sites
        stations, station = sites.stations[rows].unique(return_inverse=True)
        if len(stations) < 3:
            raise SensorPlaceError(
                f"The kernel 'separable' needs 3 stations whose readings vary, and there are {len(stations)}."
            )
        if len(stations) <= self.max_stations:
            return rows

        # Each field's stations queue in random order, and the queues are served in turn, so no field is left out.
        fields = sites.field_numbers[rows]
        tickets = lottery(sites, task.seed)[rows]
        turn = torch.empty_like(rows)
        for field in fields.unique():
            turn[fields == field] = tickets[fields == field].argsort().argsort()
        first_turn = tickets.new_full((len(stations),), torch.inf).scatter_reduce(0, station, turn + tickets, "amin")
        kept = first_turn.argsort()[: max(self.max_stations, len(sites.field_names))]
        task.approximates(
            f"The kernel was learned at {len(kept):,} of the {len(stations):,} stations, drawn at random."
        )
        return rows[torch.isin(station, kept)]

    def _gauges(self, task: Task, rows: Tensor) -> tuple[Gauges, Tensor]:
        """The rows' data, and the (q,) unit that each field was divided by."""
        splines = task.sites.points.shape[1] + 1
        # The likelihood and its gradient hold 20 matrices, and the information four for each pair of splines.
        require_dense(
            len(rows), 20 + 4 * splines**2, rows.device, "EM", "Lower max_stations, or use the kernel 'auto'."
        )
        fields = task.sites.field_numbers[rows]
        variance = task.moments.variance[rows]
        units = torch.stack([variance[fields == field].mean().sqrt() for field in fields.unique()])
        values = (task.snapshots.values_at(rows) - task.moments.mean[rows]) / units[fields]
        values = affordable_draws(values, task.notes)
        noise = None
        if task.noise is not None:
            noise = task.noise[rows] / units[fields] ** 2
            _require_agreement(task, rows[noise == 0], values[:, noise == 0])
        gauges = Gauges(
            gaps=Gaps(values),
            draws=len(values) - 1,
            splines=Splines(task.sites.points[rows], self.knots),
            fields=fields,
            field_count=len(units),
            noise=noise,
        )
        return gauges, units

    def _learn(self, data: Gauges, task: Task) -> tuple[WishartEM, int]:
        """The estimate under the likeliest smoothness, and the iterations that it took."""
        smoothnesses = _SMOOTHNESSES if self.nu is None else (self.nu,)
        rivals = [WishartEM(data, nu, self.smoothing) for nu in smoothnesses]
        for iteration in progress(range(1, self.iterations + 1), "EM"):
            change = max(rival.iterate() for rival in rivals)
            if iteration >= min(_TRIAL, self.iterations):
                rivals = [max(rivals, key=lambda rival: rival.evidence)]
            if iteration >= _FEWEST_ITERATIONS and change < _TOLERANCE:
                break
        (best,) = rivals
        if change >= _TOLERANCE:
            task.approximates(
                f"EM stopped after {iteration} iterations, with correlations still moving by {change:.2g}."
            )
        if best.fits_poorly:
            doubt = "The separable covariance fits the data poorly. Distrust its variances, or use 'auto'."
            task.notes.append(warn(doubt))
        return best, iteration


def _varying_rows(task: Task) -> Tensor:
    """The rows whose readings vary, of which each field must have one."""
    sites = task.sites
    gauged = task.moments.counts >= 2
    varies = task.moments.variance > 0
    if constant := int((gauged & ~varies).sum()):
        task.notes.append(f"The separable covariance treats sites that never vary as ungauged: {constant:,} here.")
    rows = (gauged & varies).nonzero()[:, 0]
    counts = torch.bincount(sites.field_numbers[rows], minlength=len(sites.field_names))
    if not counts.all():
        raise SensorPlaceError(f"The field {sites.field_names[int(counts.argmin())]!r} never varies. Leave it out.")
    return rows


def _require_agreement(task: Task, rows: Tensor, values: Tensor) -> None:
    """Gauges with no noise, of one field at one place, must have the same (t, rows) values."""
    stations = task.sites.stations[rows]
    fields = task.sites.field_numbers[rows]
    twins = (stations[:, None] == stations) & (fields[:, None] == fields)
    first, second = twins.triu(1).nonzero().T
    differences = values[:, first] - values[:, second]
    differ = ((differences - differences.nanmean(0)).abs() > _AGREEMENT).any(0)
    if differ.any():
        raise SensorPlaceError(
            f"The sites {int(rows[first[differ][0]])} and {int(rows[second[differ][0]])} are at one place but "
            "their readings differ, so the noise cannot be 0. Give it a value, or leave it to be learned."
        )
