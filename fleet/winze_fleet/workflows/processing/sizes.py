"""An event's size and air blast, under the site's settings."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.air_blast import earliest_s
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.recording import Recording
from winze_fleet.seismology.sizing.size import measure_size
from winze_fleet.workflows.processing.air import air_blast_of
from winze_fleet.workflows.site import Site
from winze_shared.times import to_ns

_AIR_WARNING = "an air blast followed: unless a shot was fired, a possible gas or dust explosion"
_USUAL_WINDOW_S = 0.05


def size_of(
    site: Site, network: Network, recorded: Sequence[Recording], origin: Origin
) -> Size | Unmeasured:
    air = air_blast_of(site.db, origin, network)
    if air is None:
        return measure_size(recorded, origin, network.rock, site.settings.size)
    due_ns = {
        one.station: origin.time_ns + to_ns(float(earliest_s(origin, np.array(one.distance_m))))
        for one in recorded
    }
    apart = [one.before(due_ns[one.station]) for one in recorded]
    size = measure_size(apart, origin, network.rock, site.settings.size)
    window_s = size.window_s if isinstance(size, Size) and size.window_s else _USUAL_WINDOW_S
    close = [r.station for r in recorded if due_ns[r.station] - r.arrival_ns["S"] < to_ns(window_s)]
    warnings = [_AIR_WARNING]
    if close:
        warnings.append(f"too close to separate the air blast from S: {', '.join(close)}")
    air = replace(air, too_close=tuple(close))
    if isinstance(size, Unmeasured):
        return Unmeasured("; ".join([size.reason, *warnings]), alarming=True, air_blast=air)
    return replace(size, air_blast=air, warnings=(*warnings, *size.warnings))
