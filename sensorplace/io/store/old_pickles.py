"""Make today's objects from the attributes that release 0.1.0 pickled. The keys here are that release's, for good."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sensorplace.core.sites import Sites
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.dense import Dense, Operator
from sensorplace.models.covariance.kernel import InducedCovariance, KernelCovariance
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model

State = dict[str, Any]


def stand_in(name: str) -> type:
    """A class for pickle to fill in place of the old one of that name. Once filled, an instance turns into today's."""
    if name not in _SUCCESSORS:
        return _Discarded
    successor, build = _SUCCESSORS[name]

    def become(self: Any, state: State) -> None:
        self.__class__ = successor
        vars(self).update(vars(build(state)))

    return type(name, (successor,), {"__setstate__": become})


class _Discarded:
    """Any other class was part of a cache, which the new model does not take over."""


def _sites(state: State) -> Sites:
    sites = Sites(
        state["points"],
        weights=state["weights"],
        fields=state["fields"],
        names=state["names"],
        data=state["data"],
        ids=state["ids"],
    )
    if state["_source"] is not None:
        # Made afresh, so that what a source has gained since takes its default.
        sites.source = type(state["_source"])(**vars(state["_source"]))
    return sites


def _model(state: State) -> Model:
    model = Model(
        state["covariance"],
        state["sites"],
        noise=state["noise"],
        mean=state["mean"],
        drift=state["drift"],
        name=state["name"],
        notes=state["notes"],
        details=state["details"],
    )
    model.has_places = state["_has_places"]
    return model


def _ensemble(state: State) -> Ensemble:
    return Ensemble(state["models"], state["weights"], notes=state["notes"], details=state["details"])


def _kernel(kind: type[KernelCovariance], state: State) -> Covariance:
    return _marked(kind(state["kernel"], state["points"], state["scale"], state["table"]), state)


def _marked(covariance: Covariance, state: State) -> Covariance:
    covariance.roundoff = state.get("roundoff", covariance.roundoff)
    covariance.on_coordinates = state.get("on_coordinates", True)
    return covariance


_SUCCESSORS: dict[str, tuple[type, Callable[[State], Any]]] = {
    "Sites": (Sites, _sites),
    "Model": (Model, _model),
    "Ensemble": (Ensemble, _ensemble),
    "KernelCovariance": (KernelCovariance, partial(_kernel, KernelCovariance)),
    "InducedCovariance": (InducedCovariance, partial(_kernel, InducedCovariance)),
    "Dense": (Dense, lambda state: _marked(Dense(state["matrix"]), state)),
    "Operator": (Operator, lambda state: _marked(Operator(state["operator"]), state)),
    "LowRank": (LowRank, lambda state: _marked(LowRank(state["root"], state["residual"], state["origin"]), state)),
}
