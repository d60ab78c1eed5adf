"""From a user's trained GP to what a `Model` holds: a checked copy of it, and its posterior at the sites."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import gpytorch
import torch
from gpytorch.kernels import GridInterpolationKernel
from gpytorch.models import GP
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.support.checks import ArrayLike
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.modules import clear_caches, exact_algebra, faithful_copy, in_float64, left_as_found, seeded
from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.kernels.prediction import (
    JointPrediction,
    has_fixed_noise,
    has_gaussian_noise,
    is_a,
    outcome_steps,
    separate_gps,
)
from sensorplace.models.covariance.adapt import check_definite, explaining_failure, require_fixed_grid
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.kernel import InducedCovariance, KernelCovariance, at_points
from sensorplace.models.transforms import Transform
from sensorplace.notes import Note

# A call of a GP costs far more than a row of a matrix, so a posterior of up to this many entries (270 MB) is formed.
_FORMED = 2**25
# The copy is compared with the original at this many sites.
_CHECKED = 8


@dataclass(frozen=True, eq=False)
class TrainedPosterior:
    """One model of a GP's batch, with a row for each site and output.

    Attributes:
        noise: works out the GP's own, which a user who gives another need not wait for.
        noise_notes: what a reader should know about that.
        transform: the logarithm, if the GP is of one.
    """

    sites: Sites
    covariance: Covariance
    mean: Tensor
    noise: Callable[[], Tensor]
    notes: tuple[str, ...]
    noise_notes: tuple[str, ...]
    transform: Transform | None


def is_trained(given: Any) -> bool:
    """Whether it is a GP, or one of BoTorch's models, which may wrap a GP without being one."""
    return isinstance(given, GP) or (isinstance(given, torch.nn.Module) and hasattr(given, "posterior"))


@torch.inference_mode(False)
@torch.no_grad()
def posteriors_of(gp: torch.nn.Module, sites: Sites | ArrayLike | None) -> list[TrainedPosterior]:
    """The posterior of each model in the GP's batch: usually of one. The GP is left as it was."""
    if sites is None:
        raise SensorPlaceError("A kernel or a GP needs sites: pass their (n, d) coordinates.")
    sites = as_sites(sites)
    points = sites.points
    trial = points[:: max(len(points) // _CHECKED, 1)][:_CHECKED]
    twin = faithful_copy(gp)
    parts = separate_gps(twin)
    notes: list[str] = []
    with explaining_failure(points):
        for original, part in zip(separate_gps(gp), parts, strict=True):
            _require_gaussian(part)
            notes += _compare(original, part, trial)
        in_float64(twin, points.device)
        for part in parts:
            notes += _fix_grids(part, points)
        with seeded(points.device):
            predictions = [JointPrediction(part, trial) for part in parts]
        members = _batch_size(predictions)
        outputs = [prediction.outputs for prediction in predictions]
        logged = torch.cat([_logged(part, count, points.device) for part, count in zip(parts, outputs, strict=True)])
        for part in parts:
            _remove_logarithm(part)
        sites, inputs = _row_for_each_output(sites, sum(outputs))
        kernels = [PosteriorKernel(twin, outputs, member).eval() for member in range(members)]
        means, covariances = _means_and_covariances(kernels, inputs)

    transform = _logarithm(logged[sites.field_numbers] if len(logged) > 1 else logged.expand(len(sites)))
    if transform is not None:
        notes.append("The GP is of the values' logarithms, and so is this model. The transform is in its units.")
    noises = cache(partial(_noises, kernels[0], inputs))
    noise_notes = tuple(dict.fromkeys(note for part in parts for note in _noise_notes(part)))
    return [
        TrainedPosterior(
            sites=sites,
            covariance=covariance,
            mean=means[member],
            noise=lambda member=member: noises()[member],  # type: ignore[misc]
            notes=tuple(dict.fromkeys(notes)),
            noise_notes=noise_notes,
            transform=transform,
        )
        for member, covariance in enumerate(covariances)
    ]


def trained_behind(covariance: Covariance) -> KernelCovariance | None:
    """The trained GP's covariance that this one is, or was formed from."""
    kernel = covariance.continuation
    if kernel is not None and isinstance(kernel.kernel, PosteriorKernel):
        return kernel
    return None


def mean_of(gp: KernelCovariance) -> Tensor:
    """(n,) a trained GP's own mean, in the units of its covariance."""
    with explaining_failure(gp.points):
        mean = gp.kernel.mean(gp.points)
    return mean if gp.scale is None else mean * gp.scale


def noise_of(gp: KernelCovariance) -> Tensor:
    """(n,) a trained GP's own noise, in the units of its covariance."""
    noise = gp.kernel.noise(gp.points)
    return noise if gp.scale is None else noise * gp.scale**2


def has_noise_of(gp: KernelCovariance, sites: Sites, noise: Tensor) -> bool:
    """Whether the sites' (n,) noise is the GP's own and varies within a field, so that interpolating would not do."""
    by_field = [noise[sites.field_numbers == field] for field in sites.field_numbers.unique()]
    if all(levels.max() <= (1 + 1e-6) * levels.min() for levels in by_field):
        return False
    with torch.no_grad():
        return torch.allclose(noise, noise_of(gp), rtol=1e-6, atol=0)


def _require_gaussian(gp: Any) -> None:
    for position, step in enumerate(outcome_steps(gp)):
        if not is_a(step, "Standardize") and not (position == 0 and is_a(step, "Log")):
            raise SensorPlaceError(
                f"The GP's outcomes go through a {type(step).__name__}, so its posterior is not known to be Gaussian. "
                "Transform the values yourself, and give it Standardize, Log, Log and then Standardize, or none."
            )
    targets = getattr(gp, "train_targets", None)
    if isinstance(targets, Tensor) and targets.isnan().any():
        raise SensorPlaceError("The GP's training values hold NaN. Leave those points out of it.")


def _compare(original: Any, twin: Any, points: Tensor) -> list[str]:
    """Refuse a copy whose mean or variance, as we work them out, is not the original's own. Gives any notes."""
    held = [*(getattr(original, "train_inputs", None) or ()), *original.parameters(), points]
    points = points.to(next(tensor for tensor in held if isinstance(tensor, Tensor) and tensor.is_floating_point()))
    with warnings.catch_warnings(action="ignore"):
        try:
            with left_as_found(original), seeded(points.device):
                clear_caches(original)
                expected = _own_moments(original.eval(), points)
        except Exception:
            # One with float32 parameters and float64 data, say, may still run once all of it is float64.
            return [Note("The GP fails as it stands, so its float64 copy could not be checked against it.", "warning")]
        with seeded(points.device):
            state = torch.get_rng_state()
            found = _moments(twin, points)
            drew = points.device.type != "cpu" or not torch.equal(state, torch.get_rng_state())
            again = _moments(twin, points) if drew else found
    if not _agree(found, again):
        raise SensorPlaceError("The GP predicts differently at each call, as a deep GP does, so it is no one Gaussian.")
    if not _agree(expected, found):
        raise SensorPlaceError(
            f"A copy of this {type(original).__name__} does not predict what it does itself, so it cannot be used. "
            "Pass its posterior covariance at the sites, as a matrix."
        )
    return []


def _own_moments(gp: Any, points: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the variance, as the GP's user would ask for them."""
    if not hasattr(gp, "posterior"):
        prediction = JointPrediction(gp, points, cached=False)
        return prediction.mean, prediction.variance
    with exact_algebra(points.device), gpytorch.settings.min_variance(-torch.inf, -torch.inf):
        posterior = gp.posterior(points)
        if is_a(gp, "KroneckerMultiTaskGP"):
            # Its formula for the variance holds only if the tasks' noises are equal. Its draws have this one.
            return posterior.mean, _moments(gp, points)[1]
        return posterior.mean, posterior.variance


def _moments(gp: Any, points: Tensor) -> tuple[Tensor, Tensor]:
    """The same two as we work them out: those of a log-normal, for a GP of logarithms."""
    prediction = JointPrediction(gp, points, cached=False)
    if isinstance(prediction.latent.lazy_covariance_matrix, DiagLinearOperator) and len(points) > 1:
        raise SensorPlaceError(
            "The GP predicts each point's variance alone, as a deep or a nearest-neighbour GP does. "
            "Placing sensors needs the covariance between points."
        )
    logged = _logged(gp, prediction.outputs, points.device)
    lognormal = (prediction.mean + prediction.variance / 2).exp()
    mean = torch.where(logged, lognormal, prediction.mean)
    return mean, torch.where(logged, prediction.variance.expm1() * lognormal**2, prediction.variance)


def _agree(first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor]) -> bool:
    """Whether two means and variances are the same, but for the round-off of an ill-conditioned solve."""
    mean, variance = (part.flatten() for part in first)
    other_mean, other_variance = (part.flatten() for part in second)
    if mean.shape != other_mean.shape:
        return False
    tolerance = 1e-4 if mean.dtype == torch.float64 else 3e-2
    spread = variance.abs().max()
    means_agree = (mean - other_mean).abs().max() <= tolerance * (spread.sqrt() + mean.abs().max())
    return bool(means_agree and (variance - other_variance).abs().max() <= tolerance * spread)


def _fix_grids(gp: Any, points: Tensor) -> list[str]:
    """KISS-GP without bounds lays a new grid for each call. Lay one for good, over the data and the sites."""
    moving = [part for part in gp.modules() if isinstance(part, GridInterpolationKernel) and part.grid_is_dynamic]
    trained: Any = getattr(gp, "train_inputs", None) or ()
    if not moving or len(trained) != 1:
        require_fixed_grid(gp)
        return []
    if hasattr(gp, "transform_inputs"):
        points = gp.transform_inputs(points)
    with exact_algebra(points.device):
        gp.forward(torch.cat([trained[0].flatten(0, -2), points])).lazy_covariance_matrix.evaluate_kernel()
    for kernel in moving:
        kernel.grid_is_dynamic = False
    clear_caches(gp)
    return [Note("The GP's interpolation grid was laid anew, over its data and the sites together.", "approximation")]


def _batch_size(predictions: list[JointPrediction]) -> int:
    sizes = {len(prediction.mean) for prediction in predictions}
    if len(sizes) > 1:
        raise SensorPlaceError(f"The models of the list are batches of different sizes, {sorted(sizes)}.")
    return sizes.pop()


def _logged(gp: Any, outputs: int, device: torch.device) -> Tensor:
    """(q,) whether the GP is of each output's logarithm."""
    ones = torch.ones(1, outputs, dtype=torch.float64, device=device)
    steps = outcome_steps(gp)
    if steps and is_a(steps[0], "Log"):
        return steps[0](ones)[0][0] == 0
    return ones[0] == 0


def _remove_logarithm(gp: Any) -> None:
    """Make the copy's own posterior the Gaussian one, of the logarithms."""
    steps = outcome_steps(gp)
    if not steps or not is_a(steps[0], "Log"):
        return
    if len(steps) == 1:
        del gp.outcome_transform
    else:
        chain = type(gp.outcome_transform)
        gp.outcome_transform = chain(**{f"step{number}": step for number, step in enumerate(steps[1:])}).eval()


def _logarithm(logged: Tensor) -> Transform | None:
    """The transform that takes the logarithm at the sites of a mask, if there are any."""
    if not logged.any():
        return None
    no_terms = torch.zeros(0, len(logged), dtype=torch.float64, device=logged.device)
    return Transform(
        logged=logged.contiguous(),
        coefficients=no_terms,
        offsets=no_terms.new_zeros(0),
        trend=0,
        period=0.0,
        harmonics=0,
        middle=0.0,
        reach=1.0,
    )


def _row_for_each_output(sites: Sites, outputs: int) -> tuple[Sites, Tensor]:
    """The model's sites, and the kernel's inputs at them."""
    if outputs == 1:
        return sites, sites.points
    if len(sites.field_names) > 1:
        raise SensorPlaceError(f"The GP has {outputs} outputs, which become the fields. Give each point just once.")
    rows = sites.numbers.repeat_interleave(outputs)
    repeated = Sites(
        sites.points[rows],
        weights=sites.weights[rows],
        fields=[f"y{output}" for output in range(outputs)] * len(sites),
        names=sites.names and [sites.names[row] for row in rows.tolist()],
        data={name: column[rows] for name, column in sites.data.items()},
        ids=sites.ids[rows],
    )
    repeated.source = sites.source
    return repeated, torch.cat([repeated.points, repeated.field_numbers[:, None]], 1)


def _means_and_covariances(kernels: list[PosteriorKernel], inputs: Tensor) -> tuple[Tensor, list[Covariance]]:
    """The members' (s, n) means, and each one's covariance: as a matrix where they are small."""
    lazy = [at_points(kernel, inputs) for kernel in kernels]
    covariances: list[Covariance]
    if len(kernels) * len(inputs) ** 2 > _FORMED:
        means = kernels[0].means(inputs)
        covariances = list(lazy)
    elif isinstance(lazy[0], InducedCovariance):
        means = kernels[0].means(inputs)
        covariances = [Dense(origin.to_dense(), origin=origin) for origin in lazy]
    else:
        means, matrices = kernels[0].moments(inputs)
        covariances = [Dense(matrix.contiguous(), origin=origin) for matrix, origin in zip(matrices, lazy, strict=True)]
    for covariance, origin in zip(covariances, lazy, strict=True):
        check_definite(covariance)
        origin.roundoff = covariance.roundoff
    return means, covariances


@torch.no_grad()
def _noises(kernel: PosteriorKernel, inputs: Tensor) -> Tensor:
    try:
        return kernel.noises(inputs)
    except Exception as error:
        raise SensorPlaceError(f"The GP's likelihood gives no noise at the sites ({error}). Pass noise=.") from error


def _noise_notes(gp: Any) -> list[str]:
    if has_fixed_noise(gp):
        return ["The GP has a fixed noise for each training point, and every site was given their mean."]
    if has_gaussian_noise(gp):
        return []
    likelihood = getattr(gp, "likelihood", None)
    if hasattr(likelihood, "noise"):
        return [Note(f"The noise of the GP's {type(likelihood).__name__} was taken as Gaussian.", "approximation")]
    return ["The GP holds no Gaussian likelihood, so the noise is 0. Pass noise=, such as your likelihood's."]
