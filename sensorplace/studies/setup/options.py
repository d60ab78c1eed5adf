"""The options of the studies, in groups. Each is a flag of the command, and a keyword of the same name."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import torch
from gpytorch.kernels import Kernel

from sensorplace.core.support.checks import ArrayLike
from sensorplace.criteria import Criterion
from sensorplace.fitting import Family, Method
from sensorplace.io.options import Options as Reading
from sensorplace.search import Search
from sensorplace.search.rules.quotas import Quota

FilePath: TypeAlias = str | os.PathLike[str]
KernelChoice: TypeAlias = str | Kernel | Family
CriterionChoice: TypeAlias = str | Criterion
# A number for all the sites, an (n,) array, an array's name, or a number for each field: a dict, or "T=0.1,p=5".
PerSite: TypeAlias = ArrayLike
# A table of places, as a file or a DataFrame; or a mask, a list of indices or a `Design`.
Places: TypeAlias = ArrayLike
# A patch's name, a file, or a PyVista mesh.
Surface: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Question:
    source: Any
    k: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Running:
    """What every study takes."""

    precision: PerSite | None = None
    noise: PerSite | None = None
    search: str | Search = "auto"
    device: torch.device | str | None = None
    seed: int = 0
    output: FilePath | None = None
    no_report: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Which part of a series of snapshots matters, and how much of it is held out."""

    holdout: float | None = None
    box: Sequence[float] | None = None
    threshold: float | None = None
    holding_share: float | None = None
    bins: int = 25
    field_weight: Mapping[str, float] | Sequence[str] = ()
    rebuild: str | Sequence[str] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """The one covariance, criterion and search of a study that delivers a design."""

    kernel: KernelChoice | None = None
    method: str | Method | None = None
    covariates: str | Sequence[str] | ArrayLike | None = None
    weights: PerSite | None = None
    log: bool | str | Sequence[str] = False
    criterion: CriterionChoice = "variance"
    neighbours: int | None = None
    epsilon: float | None = None
    steps: int | None = None
    seconds: float | None = None
    start: str | None = None
    reweight: CriterionChoice | None = None
    quota: Sequence[Quota | tuple[Any, Any, Any]] = ()
    no_model: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Learning:
    """What only a model that is learned from a series can use."""

    test: Any = None
    inducing: int | None = None
    chain_steps: int | None = None
    anisotropic: bool = False
    trend: int | None = None
    season: str | float | None = None
    limit: tuple[float, float] | None = None
    history: int | str | None = None
    bounds: Any = "auto"


@dataclass(frozen=True, eq=False, kw_only=True)
class Siting:
    """Where sensors may go. All that are given must hold."""

    within: Sequence[float] | None = None
    heights: tuple[float | None, float | None] | None = None
    near: Sequence[tuple[Surface, float]] = ()
    inside: Surface | Sequence[Surface] = ()
    outside: Surface | Sequence[Surface] = ()
    where: Sequence[tuple[str, float, float]] = ()
    candidates: Places | None = None
    existing: Places | None = None
    min_distance: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Costing:
    """What gauges cost, and what may be spent."""

    cost: PerSite | None = None
    further_cost: PerSite | None = None
    budget: float | None = None
    cost_weight: float | Sequence[float] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PlaceOptions(Costing, Siting, Learning, Choices, Series, Running, Reading, Question):
    """The arguments of `study`."""

    target_error: float | None = None
    measure: str | Sequence[str] | None = None
    probes: bool = False
    memory: int | str | None = None
    goals: Mapping[str, Any] | Sequence[Sequence[Any]] | None = None
    survive: int | None = None
    tolerance: float | None = None
    worst_run: bool = False
    alarm: PerSite | None = None
    detect: str | None = None
    run_weights: ArrayLike | None = None
    refine: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class ShrinkOptions(Learning, Choices, Series, Running, Reading, Question):
    """The arguments of `shrink_study`."""

    compulsory: Places | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyOptions(Costing, Siting, Choices, Running, Reading, Question):
    """The arguments of `survey_study`."""

    survey: Any = None
    refine: bool = False
    select: bool = False
    noisier: str | ArrayLike | None = None
    variance: float | None = None
    range: float | None = None
    nugget: float | None = None
    nugget_share: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonOptions(Siting, Series, Running, Reading, Question):
    """The arguments of `comparison_study`."""

    kernel: Any = None
    criterion: Any = None
    layout: Mapping[str, Places] | Sequence[FilePath] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(PlaceOptions, ShrinkOptions, SurveyOptions, ComparisonOptions):
    """Any study's arguments. Those that it does not take have their defaults, so the steps can be shared."""

    kernel: Any = None
    criterion: Any = "variance"
