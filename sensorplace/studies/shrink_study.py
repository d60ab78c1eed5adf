"""The whole job of closing some of a network's stations."""

from dataclasses import replace

import torch
from torch import Tensor

from sensorplace.errors import SensorPlaceError, warn
from sensorplace.search.rules.quotas import Quota
from sensorplace.spelling import option
from sensorplace.studies.closures import closure_errors, closure_notes
from sensorplace.studies.evidence import with_evidence
from sensorplace.studies.job import job
from sensorplace.studies.result import Result
from sensorplace.studies.setup import siting, subject
from sensorplace.studies.setup.data import Data, read_data
from sensorplace.studies.setup.learning import transformed
from sensorplace.studies.setup.narrowing import narrowed
from sensorplace.studies.setup.options import Options, ShrinkOptions
from sensorplace.studies.setup.searching import searching
from sensorplace.studies.shrinking import shrink


@job(ShrinkOptions)
def shrink_study(options: Options) -> Result:
    """What `sensorplace shrink` does: keep k of a network's stations, and say what is lost, in `Result.shrinkage`.

    The source and the keywords are as for `study`.

    Args:
        k: how many stations stay, the compulsory ones included.
        compulsory: the stations that must stay: a table, a mask or a list of indices.
    """
    if options.k is None:
        raise SensorPlaceError(f"Say how many stations stay, with {option('k')}.")
    data = None
    if network := subject.given(options):
        keywords = searching(options, network.test)
        warn("A saved model does not say which sites are gauged, so all of them are taken to be.")
    else:
        data = read_data(options)
        options = narrowed(options, data.region)
        keywords = searching(options, data.train)
        network = subject.learned(options, transformed(options, data))

    sites = network.model.sites
    compulsory = siting.located(options, options.compulsory, sites, "compulsory")
    stopped = [] if data is None else _stopped(data, compulsory, options.k or 0)
    found = shrink(
        network.standardised,
        options.k or 0,
        network=None if data is None else _network(data, compulsory),
        compulsory=compulsory,
        quotas=[*siting.quotas(options, sites), *stopped],
        **keywords,
    )
    remarks = [*found.notes]
    if stopped:
        remarks.append("Stations whose readings stopped long before the end of the record were not kept.")
    if data is not None:
        remarks += closure_notes(data, found)
    result = with_evidence(options, network, found.design, *remarks)
    errors = None if result.trial is None else closure_errors(result.trial, found)
    # A station stays or closes where it is, so there is no density to show.
    return replace(result, shrinkage=found, closure_errors=errors, density=None)


def _network(data: Data, compulsory: Tensor | None) -> Tensor:
    """(n,) the rows that have a reading, and those of a compulsory station that has none, which stays all the same."""
    if compulsory is None:
        return data.gauged
    stations = data.train.sites.stations
    is_named = torch.isin(stations, stations[compulsory.to(stations.device)])
    return data.gauged | (is_named & ~torch.isin(stations, stations[data.gauged]))


def _stopped(data: Data, compulsory: Tensor | None, k: int) -> list[Quota]:
    """A quota that keeps none of the stations whose readings have all stopped, if enough others are left."""
    if data.closed is None or not data.closed.any():
        return []
    stations = data.train.sites.stations
    alive = stations[data.gauged & ~data.closed]
    if compulsory is not None:
        alive = torch.cat([alive, stations[compulsory.to(stations.device)]])
    stopped = data.gauged & ~torch.isin(stations, alive)
    if not stopped.any() or len(alive.unique()) < k:
        return []
    return [Quota("stations that have stopped reporting", stopped, most=0)]
