"""An event's size, under the site's settings."""

from collections.abc import Sequence

from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.recording import Recording
from winze_fleet.seismology.size import measure_size
from winze_fleet.workflows.site import Site


def size_of(
    site: Site, network: Network, recorded: Sequence[Recording], origin: Origin
) -> Size | Unmeasured:
    return measure_size(recorded, origin, network.rock)
