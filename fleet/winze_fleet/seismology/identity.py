"""Whether two origins are the same event."""

from winze_fleet.records.results.origin import Origin
from winze_fleet.seismology.network import Network
from winze_shared.times import to_ns

_AGREEMENT = 0.02
"""Two pickers agree to within this part of P's time across the network."""


def shared_arrivals(one: Origin, other: Origin, network: Network) -> int:
    """Return how many arrivals two origins share, or 0 if too few for them to be one event.

    Picks are compared, not places: a place moves with the velocities and with late reports.
    """
    tolerance_ns = to_ns(_AGREEMENT * network.width_m / network.rock.vp)
    one, other = sorted((one, other), key=lambda origin: len(origin.arrivals))
    times: dict[str, list[int]] = {}
    for arrival in other.arrivals:
        times.setdefault(arrival.station, []).append(arrival.time_ns)
    agreed = [
        any(abs(arrival.time_ns - time_ns) <= tolerance_ns for time_ns in times[arrival.station])
        for arrival in one.arrivals
        if arrival.station in times
    ]
    return sum(agreed) if sum(agreed) >= max(3, len(agreed) / 2) else 0
