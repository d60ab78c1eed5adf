"""A trained GP's posterior, as a kernel."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.kernels.prediction import JointPrediction, has_even_noise, noise_at, separate_gps, task_axes

# Some GPs form the covariance of all the points in a call, whatever is wanted of it. They get this many at a time.
_POINTS = 512


class PosteriorKernel(Kernel):
    """k(x, x′) = Cov(f(x), f(x′) | the GP's training data), for a GPyTorch or BoTorch GP.

    BoTorch's input transforms and standardisations apply, so the kernel is in the user's coordinates and units.
    With several outputs, the last column of x is the output's number.

    Args:
        gp: a GP in eval mode, or a list of models.
        outputs: how many outputs each of the list's GPs has.
        member: which model of a batch is meant.
    """

    outputs: tuple[int, ...] = (1,)
    member = 0

    def __init__(self, gp: torch.nn.Module, outputs: Sequence[int] = (1,), member: int = 0) -> None:
        super().__init__()
        self.gp: Any = gp
        self.outputs = tuple(outputs)
        self.member = member

    @property
    def batch_shape(self) -> torch.Size:
        """Empty. GPyTorch would otherwise take the batches inside the GP for this kernel's."""
        return torch.Size()

    def mean(self, x: Tensor) -> Tensor:
        """(n,) the posterior mean at (n, d) inputs."""
        return self.means(x)[self.member]

    def noise(self, x: Tensor) -> Tensor:
        """(n,) the variance that a reading adds there: the mean of fixed noises, and 0 with no likelihood."""
        return self.noises(x)[self.member]

    def means(self, x: Tensor) -> Tensor:
        """(s, n) `mean`, for every model of the batch."""
        return self._pointwise(x, _mean)

    def noises(self, x: Tensor) -> Tensor:
        """(s, n) `noise`, for every model of the batch."""
        return self._pointwise(x, _noise)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if diag and torch.equal(x1, x2):
            variances = self._pointwise(x1.flatten(0, -2), _variance)
            return variances[self.member].reshape(x1.shape[:-1])
        block = self.blocks(x1, x2)[self.member] if x1.ndim == x2.ndim == 2 else self._batch(x1, x2)
        return block.diagonal(dim1=-2, dim2=-1) if diag else block

    def blocks(self, x1: Tensor, x2: Tensor) -> Tensor:
        """(s, a, b) the covariance between (a, d) and (b, d) inputs, for every model of the batch."""
        # Equal inputs may still be different variables, each of which is owed its own gradient.
        same = x1 is x2 or (not x1.requires_grad and not x2.requires_grad and torch.equal(x1, x2))
        if self.outputs == (1,):
            return _covariance(self._gps[0], x1, None if same else x2, 1)[:, :, 0, :, 0]
        whole = None
        for gp, count, left, right in zip(self._gps, self.outputs, self._shares(x1), self._shares(x2), strict=True):
            if not len(left.rows) or not len(right.rows):
                continue
            block = _covariance(gp, left.points, None if same else right.points, count)
            if whole is None:
                whole = block.new_zeros(len(block), len(x1), len(x2))
            entries = block[:, left.point, left.output][:, :, right.point, right.output]
            whole[:, left.rows[:, None], right.rows] = entries
        return x1.new_zeros(self.member + 1, len(x1), len(x2)) if whole is None else whole

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(s, n) `means` and (s, n, n) `blocks`, from one call of each GP. `x` has each point's outputs in turn."""
        total = sum(self.outputs)
        points = x if total == 1 else x[::total, :-1]
        predictions = [JointPrediction(gp, points) for gp in self._gps]
        means = torch.cat([prediction.mean for prediction in predictions], 2).flatten(1)
        if len(predictions) == 1:
            return means, predictions[0].covariance().reshape(-1, len(x), len(x))
        whole = means.new_zeros(len(means), len(points), total, len(points), total)
        first = 0
        for prediction in predictions:
            own = slice(first, first + prediction.outputs)
            whole[:, :, own, :, own] = prediction.covariance()
            first = own.stop
        return means, whole.view(-1, len(x), len(x))

    @property
    def _gps(self) -> list[Any]:
        return separate_gps(self.gp)

    def _batch(self, x1: Tensor, x2: Tensor) -> Tensor:
        """A GP would take a batch of inputs for its own, so several sets go in as one and are then told apart."""
        shape = torch.broadcast_shapes(x1.shape[:-2], x2.shape[:-2])
        step = max(_POINTS // 4 // max(x1.shape[-2], x2.shape[-2]), 1)
        lefts = x1.expand(*shape, -1, -1).flatten(0, -3).split(step)
        rights = x2.expand(*shape, -1, -1).flatten(0, -3).split(step)
        blocks = []
        for left, right in zip(lefts, rights, strict=True):
            rows = left.flatten(0, 1)
            joint = self.blocks(rows, rows if x1 is x2 else right.flatten(0, 1))[self.member]
            by_set = joint.reshape(*left.shape[:2], *right.shape[:2])
            blocks.append(by_set.diagonal(dim1=0, dim2=2).movedim(-1, 0))
        return torch.cat(blocks).unflatten(0, shape)

    def _pointwise(self, x: Tensor, moment: Callable[[Any, Tensor], Tensor]) -> Tensor:
        """(s, n) at each input, from a function that gives one GP's (s, points, outputs)."""
        values = []
        rows = []
        for gp, share in zip(self._gps, self._shares(x), strict=True):
            if len(share.rows):
                values.append(moment(gp, share.points)[:, share.point, share.output])
                rows.append(share.rows)
        return torch.cat(values, 1)[:, torch.cat(rows).argsort()]

    def _shares(self, x: Tensor) -> Iterator["_Share"]:
        if self.outputs == (1,):
            yield _Share(x, torch.zeros_like(x[:, 0], dtype=torch.long), 1)
            return
        numbers = x[:, -1].long()
        for count in self.outputs:
            yield _Share(x[:, :-1], numbers, count)
            numbers = numbers - count


class _Share:
    """The inputs that belong to one GP of a list: those whose output's number is from 0 to below `count`.

    Attributes:
        rows: (r,) which inputs they are.
        points: the points at which to call the GP.
        point, output: (r,) where each row is in that call's answer.
    """

    def __init__(self, points: Tensor, numbers: Tensor, count: int) -> None:
        self.rows = ((numbers >= 0) & (numbers < count)).nonzero()[:, 0]
        self.output = numbers[self.rows]
        self.points = points[self.rows]
        self.point = torch.arange(len(self.rows), device=points.device)
        if count > 1 and len(self.rows) and not points.requires_grad:
            self.points, self.point = self.points.unique_consecutive(dim=0, return_inverse=True)


def _mean(gp: Any, x: Tensor) -> Tensor:
    return torch.cat([JointPrediction(gp, points).mean for points in x.split(_POINTS)], 1)


def _variance(gp: Any, x: Tensor) -> Tensor:
    return torch.cat([JointPrediction(gp, points).variance for points in x.split(_POINTS)], 1)


def _noise(gp: Any, x: Tensor) -> Tensor:
    if not has_even_noise(gp):
        return torch.cat([noise_at(gp, points) for points in x.split(_POINTS)], 1)
    axes = task_axes(gp, x.shape[1])
    if not axes:
        return noise_at(gp, x[:1]).expand(-1, len(x), -1)
    tasks, task = x[:, axes].detach().unique(dim=0, return_inverse=True)
    one_of_each = x[:1].detach().repeat(len(tasks), 1)
    one_of_each[:, axes] = tasks
    return noise_at(gp, one_of_each)[:, task]


def _covariance(gp: Any, x1: Tensor, x2: Tensor | None, outputs: int) -> Tensor:
    """(s, a, q, b, q) for one GP, between two sets of points or among one."""
    if x2 is None:
        return JointPrediction(gp, x1).covariance()
    if outputs > 1 and len(x1) > _POINTS:
        return torch.cat([_covariance(gp, part, x2, outputs) for part in x1.split(_POINTS)], 1)
    if outputs > 1 and len(x2) > _POINTS:
        return torch.cat([_covariance(gp, x1, part, outputs) for part in x2.split(_POINTS)], 3)
    return JointPrediction(gp, torch.cat([x1, x2])).covariance(len(x1))
