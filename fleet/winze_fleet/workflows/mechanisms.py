"""An event's mechanism, under the site's settings."""

from collections.abc import Sequence

from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.inversion import measure_mechanism
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.pulses import first_pulses
from winze_fleet.seismology.recording import Recording
from winze_fleet.workflows.site import Site


def mechanism_of(
    site: Site, network: Network, recorded: Sequence[Recording], origin: Origin, size: Size
) -> Mechanism | Unmeasured:
    if size.corner_hz is None:
        return Unmeasured("without a corner frequency the pulses cannot be measured")
    if origin.mirror is not None:
        return Unmeasured("two places fit, and see the stations from opposite sides")
    return measure_mechanism(first_pulses(recorded, size.corner_hz, network.rock))
