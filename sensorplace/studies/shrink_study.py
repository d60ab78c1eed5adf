"""The whole job of closing some of a network's stations."""

from dataclasses import replace

from sensorplace.errors import SensorPlaceError, warn
from sensorplace.spelling import option
from sensorplace.studies.evidence import with_evidence
from sensorplace.studies.job import job
from sensorplace.studies.result import Result
from sensorplace.studies.setup import siting, subject
from sensorplace.studies.setup.data import read_data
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
    if network := subject.given(options):
        keywords = searching(options, network.test)
        gauged = None
        warn("A saved model does not say which sites are gauged, so all of them are taken to be.")
    else:
        data = read_data(options)
        options = narrowed(options, data.region)
        keywords = searching(options, data.train)
        gauged = data.gauged
        network = subject.learned(options, transformed(options, data))
    sites = network.model.sites
    found = shrink(
        network.standardised,
        options.k or 0,
        network=gauged,
        compulsory=siting.located(options, options.compulsory, sites, "compulsory"),
        quotas=siting.quotas(options, sites),
        **keywords,
    )
    # A station stays or closes where it is, so there is no density to show.
    return replace(with_evidence(options, network, found.design, *found.notes), shrinkage=found, density=None)
