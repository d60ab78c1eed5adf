"""A criterion as a torch module on the sensors' coordinates."""

import gpytorch
import torch
from torch import Tensor

from sensorplace.core.interpolation import in_every_field
from sensorplace.core.support.checks import ArrayLike, add_up, as_tensor, working_device
from sensorplace.criteria.base import Criterion
from sensorplace.criteria.entropy import Entropy
from sensorplace.criteria.mutual_information import MutualInformation
from sensorplace.criteria.names import as_measure
from sensorplace.criteria.variance import Variance
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.models.prior import Prior, as_prior
from sensorplace.search.continuous.gains import EntropyGain, Gain, InformationGain, VarianceGain

# A subclass may score otherwise, so it is the very class that counts.
_GAINS: dict[type, type[Gain]] = {Variance: VarianceGain, Entropy: EntropyGain, MutualInformation: InformationGain}


class Objective(torch.nn.Module):
    """From the (..., k, d) coordinates of new sensors to the criterion's (...) gain. `objective` makes one.

    Attributes:
        model: the one that it was made from.
        notes: the approximations that it makes.
    """

    def __init__(self, model: Prior, criterion: str | Criterion, existing: Tensor, *, trainable: bool) -> None:
        super().__init__()
        require_gradients(criterion)
        measure = as_measure(criterion)
        gains = []
        for _, member in model.members:
            member.require_places("Placing sensors off the sites")
            gains.append(_GAINS[type(measure)](member, measure, existing, trainable))
        self.gains = torch.nn.ModuleList(gains)
        self.weights = [weight for weight, _ in model.members]
        self.model = model
        self.sites = model.sites
        self.notes = tuple(dict.fromkeys(note for gain in gains for note in gain.notes))
        # BoTorch's name for the points that it has chosen so far, when it chooses one at a time.
        self.X_pending: Tensor | None = None

    def forward(self, points: Tensor) -> Tensor:
        """(...) the gain. With several fields, each point has a sensor for every one."""
        if not isinstance(points, Tensor):
            points = as_tensor(points, "points")
        axes = self.sites.points.shape[1]
        if points.ndim < 2 or points.shape[-1] != axes:
            raise SensorPlaceError(f"points must have the shape (..., k, {axes}), not {tuple(points.shape)}.")
        if not points.isfinite().all():
            raise SensorPlaceError("points must be finite, but hold NaN or infinity.")
        working_device(points.device, "The points are on")
        given = points.to(self.sites.points.device).double()
        batch = given.shape[:-2]
        if self.X_pending is not None:
            given = torch.cat([given, self.X_pending.to(given).expand(*batch, -1, -1)], -2)
        if not given.numel():
            return given.new_zeros(batch)
        gain = self.of_fields(*in_every_field(self.sites, given.reshape(-1, *given.shape[-2:]))).reshape(batch)
        return gain.to(points.dtype) if points.is_floating_point() else gain

    def of_fields(self, points: Tensor, fields: Tensor) -> Tensor:
        """(b,) the gain of sensors at (b, k, d) points, which read the fields of (k,) numbers."""
        # A trained GP would cut the graph from its parameters to what it has worked out from its data.
        learning = any(parameter.requires_grad for parameter in self.parameters())
        with gpytorch.settings.detach_test_caches(not learning):
            return add_up(weight * gain(points, fields) for weight, gain in zip(self.weights, self.gains, strict=True))

    def set_X_pending(self, points: Tensor | None = None) -> None:
        """Count sensors at these (p, d) points among the new ones. BoTorch's sequential optimisation calls it."""
        self.X_pending = None if points is None else points.detach()

    def train(self, mode: bool = True) -> "Objective":
        """It stays as it is: in training mode a GP would give its prior, and dropout would be on."""
        return self


@torch.inference_mode(False)
def objective(model: Prior, criterion: str | Criterion = "variance", *, existing: ArrayLike | None = None) -> Objective:
    """A torch module from the (..., k, d) coordinates of new sensors to the criterion's gain over none, (...).

    More is better. It has gradients with respect to the coordinates, and BoTorch's `optimize_acqf` takes it. Its
    `parameters()` are a copy of the kernel's or the trained GP's; with `requires_grad_(False)` it keeps more work
    from one call to the next. Between the sites, the model is that of `model.at`.

    Args:
        model: a `Model` or an `Ensemble`.
        criterion: "variance", "entropy" or "mi", or the criterion of that name with its options, such as goals.
        existing: a mask or indices of the sensors already there.

    Example:
        >>> from gpytorch.kernels import RBFKernel
        >>> model = sp.Model(RBFKernel(), np.linspace(0, 3, 10)[:, None], noise=0.01)
        >>> place = torch.tensor([[0.2]], dtype=torch.float64, requires_grad=True)
        >>> sp.objective(model)(place).backward()
        >>> place.grad.item() > 0  # it gains by moving to the middle
        True
    """
    model = as_prior(model)
    if not as_measure(criterion).has_goals:
        model.units.warn_of_standardisation()
    placed = model.as_sensors([] if existing is None else existing, "existing")
    made = Objective(model, criterion, placed, trainable=True)
    for note in made.notes:
        warn(note)
    return made


def require_gradients(criterion: str | Criterion) -> None:
    """Refuse a criterion that is known only at the sites."""
    measure = as_measure(criterion)
    if type(measure) not in _GAINS:
        raise SensorPlaceError(
            f"The criterion {measure.name} has no gradient, so it can judge sensors only at the sites. "
            "Off them, use variance, entropy or mi."
        )
