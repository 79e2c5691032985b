"""An event's mechanism, under the site's settings and its cluster's corrections."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from winze_fleet.records.results.corrections import Channel
from winze_fleet.records.results.mechanism import Depth, Mechanism
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.air_blast import earliest_s
from winze_fleet.seismology.mechanism.amplitude_corrections import factors_of
from winze_fleet.seismology.mechanism.equations import Equations, Pulse
from winze_fleet.seismology.mechanism.inversion import measure_mechanism
from winze_fleet.seismology.mechanism.pulses import first_pulses
from winze_fleet.seismology.mechanism.tensor_depth import refine_depth
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.recording import Recording
from winze_fleet.store import tensor_clusters
from winze_fleet.workflows.site import Site
from winze_shared.times import to_ns

_DEPTH_RANGE = 0.2
"""Of the typical ray's length. It tilts a level ray by 11 degrees."""


def mechanism_of(
    site: Site, network: Network, recorded: Sequence[Recording], origin: Origin, size: Size
) -> Mechanism | Unmeasured:
    cluster = tensor_clusters.around(site.db, origin.position, origin.time_ns)
    factors = factors_of(cluster.corrections if cluster else ())
    pulses = pulses_of(site, recorded, origin, size, factors)
    if isinstance(pulses, Unmeasured):
        return pulses
    mechanism = measure_mechanism(pulses, site.settings.mechanism.norm)
    if isinstance(mechanism, Unmeasured):
        return mechanism
    used = [pulse for pulse in pulses if pulse.phase in (mechanism.phases or "")]
    corrected = any(pulse.channel in factors for pulse in used)
    return replace(
        mechanism,
        depth=_depth(site, network, origin, used, mechanism),
        cluster=cluster.name if cluster and corrected else None,
    )


def pulses_of(
    site: Site,
    recorded: Sequence[Recording],
    origin: Origin,
    size: Size,
    factors: Mapping[Channel, float] | None = None,
) -> list[Pulse] | Unmeasured:
    if not any(one.components for one in recorded):
        return Unmeasured("the waveforms were shed; import the nodes' rings")
    if size.corner_hz is None:
        return Unmeasured("without a corner frequency the pulses cannot be measured")
    if origin.mirror is not None:
        return Unmeasured("two places fit, and see the stations from opposite sides")
    if size.air_blast:
        due_s = earliest_s(origin, np.array([one.distance_m for one in recorded])).tolist()
        recorded = [
            one.before(origin.time_ns + to_ns(at_s))
            for one, at_s in zip(recorded, due_s, strict=True)
        ]
    rock, asked = site.settings.rock, site.settings.mechanism
    pulses = first_pulses(recorded, size.corner_hz, rock, factors, near_field=asked.near_field)
    return [pulse for pulse in pulses if pulse.phase == "P" or asked.s_waves]


def _depth(
    site: Site, network: Network, origin: Origin, pulses: Sequence[Pulse], mechanism: Mechanism
) -> Depth | str | None:
    place, range_m = origin.position, site.settings.mechanism.depth_range_m
    if range_m is None:
        typical_m = float(np.median([pulse.ray.length_m for pulse in pulses]))
        range_m = max(_DEPTH_RANGE * typical_m, 3 * origin.covariance_m2[8] ** 0.5)
    if not range_m:
        return None
    top = np.inf if network.search.top is None else max(network.search.top, place.elevation)
    return refine_depth(
        Equations(pulses),
        mechanism.tensor,
        mechanism.norm,
        (place.elevation - range_m, min(place.elevation + range_m, top)),
        lambda elevation, station: network.rays(place._replace(elevation=elevation), station),
    )
