"""Loading the compiled code ahead of time, so that the first live event does not wait for it."""

import logging

import numpy as np

from winze_fleet.records.inputs import Pick
from winze_fleet.seismology.association.detect import detect
from winze_fleet.seismology.network import PHASES
from winze_fleet.workflows.site import Site
from winze_shared.times import to_ns

log = logging.getLogger(__name__)


def warm_up(site: Site) -> None:
    """Locate an imagined event in the middle of the network. Nothing is stored."""
    try:
        network = site.network()
        travel_s = network.travel_s(network.to_grid(np.zeros(3)))
        picks = [
            Pick(station=station, time_ns=to_ns(travel_s[row, column]), phase=phase)
            for station, row in network.index.items()
            for column, phase in enumerate(PHASES)
        ]
        detect(picks, network)
    except Exception:
        log.exception("An imagined event could not be located; real ones may fail too.")
