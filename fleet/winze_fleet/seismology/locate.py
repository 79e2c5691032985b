"""Locating one event in a uniform rock, with no starting guess and with its error."""

import math
from collections.abc import Sequence

import numpy as np

from winze_fleet.records.inputs import Pick
from winze_fleet.records.results.origin import Arrival, Origin, Rejection
from winze_fleet.seismology.hypocentre import Fit, Observations, fit, reach_m
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.velocity_check import misfitting_ratio, velocity_misfit
from winze_shared.arrays import Floats
from winze_shared.times import SECOND, to_ns

_CHI2_90 = 6.251
"""The 90% point of chi-squared with three degrees of freedom."""
_BIAS_WEIGHT = 1.5**2 / _CHI2_90
"""The ellipsoid reaches half as far again as better velocities would move the source."""
_OUTLIER_SIGMAS = 4.0
_LEAST_P_ALONE = 6
_LADDER = 2.0 ** np.arange(5)
"""Velocity errors tried, as multiples of the site's least. Each is half as likely as the last."""


def locate(picks: Sequence[Pick], network: Network) -> Origin | Rejection:
    """Return the origin that the labelled picks give, or why they give none."""
    picks = sorted((p for p in picks if p.phase), key=lambda p: (p.time_ns, p.station))
    stations = len({pick.station for pick in picks})
    zero_ns = picks[0].time_ns if picks else 0
    if len(picks) < 4 or stations < 3:
        reason = f"{len(picks)} labelled picks at {stations} stations; a place needs 4 at 3"
        return Rejection(time_ns=zero_ns, stations=stations, reason=reason)

    usable, warnings, doubt = picks, [], 0.0
    seen = observe(usable, network, zero_ns)
    best, fraction = _best_fit(seen, network)
    misfit = velocity_misfit(seen, best, network)
    if ratio := misfitting_ratio(picks, network.rock) or (misfit and misfit.ratio):
        warning = f"the picks give vp/vs {ratio:.2f}, not {network.rock.vp / network.rock.vs:.2f}"
        if len(p_only := [pick for pick in picks if pick.phase == "P"]) >= _LEAST_P_ALONE:
            usable, warning = p_only, warning + ", so S was left out"
            seen = observe(usable, network, zero_ns)
            best, fraction = _best_fit(seen, network)
        warnings.append(warning)
        # The fault is usually in vs, which is seldom measured, but some of it may be in vp.
        doubt = abs(np.log(ratio * network.rock.vs / network.rock.vp)) / 3
    best, mirror = _with_mirror(seen, best, network, fraction)
    fits = np.abs(best.residual_s) <= _OUTLIER_SIGMAS * best.sigma_s
    if fits.sum() < max(4, len(usable) / 2):
        reason = f"only {fits.sum()} of {len(usable)} picks fit any one place; check the velocities"
        return Rejection(time_ns=zero_ns, stations=stations, reason=reason)

    covariance = _covariance(seen, best, network, max(fraction, doubt))
    if misfit := velocity_misfit(seen, best, network):
        covariance = covariance + np.outer(misfit.shift_m, misfit.shift_m) * _BIAS_WEIGHT
        warnings.append(misfit.warning)
    error_m = float(np.sqrt(_CHI2_90 * np.linalg.eigvalsh(covariance)[-1]))
    if mirror is not None:
        error_m += float(np.linalg.norm(mirror - best.place))
        warnings.append("a second place fits as well; the sensors lie near one plane or line")
    low, high = network.bounds
    if np.any(best.place <= low) or np.any(best.place[:2] >= high[:2]):
        reason = "it comes from beyond the search volume; search.margin_m widens that"
        return Rejection(time_ns=zero_ns, stations=stations, reason=reason)
    if best.place[2] >= high[2]:
        warnings.append("it lies on the upper edge of the search volume, and may be above it")
    if fits.sum() == 4:
        warnings.append("four picks fit any velocity, so nothing checks this place")

    used = {pick for pick, good in zip(usable, fits, strict=True) if good}
    everything = observe(picks, network, zero_ns)
    residual_s = everything.time_s - best.origin_s - everything.travel_s(best.place)
    return Origin(
        time_ns=zero_ns + to_ns(best.origin_s),
        position=network.to_grid(best.place),
        covariance_m2=tuple(covariance.ravel().tolist()),
        error_m=error_m,
        rms_s=float(np.sqrt(np.mean(best.residual_s[fits] ** 2))),
        velocity_error=fraction,
        mirror=None if mirror is None else network.to_grid(mirror),
        arrivals=tuple(
            Arrival(
                station=pick.station,
                phase=pick.phase or "P",
                time_ns=pick.time_ns,
                error_s=pick.error_s or network.pick_error_s,
                clock_s=pick.clock_s,
                polarity=pick.polarity,
                residual_s=float(residual),
                used=pick in used,
            )
            for pick, residual in zip(picks, residual_s, strict=True)
        ),
        warnings=tuple(warnings),
    )


def observe(picks: Sequence[Pick], network: Network, zero_ns: int) -> Observations:
    """Return picks as arrays, with times in seconds after `zero_ns`."""
    return Observations(
        places=np.array([network.places[pick.station] for pick in picks]),
        slowness=np.array([network.slowness(pick.phase) for pick in picks]),
        time_s=np.array([(pick.time_ns - zero_ns) / SECOND for pick in picks]),
        error_s=np.array([timing_error_s(pick, network) for pick in picks]),
    )


def timing_error_s(pick: Pick, network: Network) -> float:
    """Return the standard error of a pick's time. A clock may be anywhere within its bound."""
    return math.hypot(pick.error_s or network.pick_error_s, (pick.clock_s or 0) / math.sqrt(3))


def _best_fit(seen: Observations, network: Network) -> tuple[Fit, float]:
    """Return the best fit, under the velocity error that its residuals make likely."""
    fractions = network.rock.velocity_error * _LADDER
    starts = _starts(seen, network)
    loose = min((fit(seen, s, network.bounds, fractions[2]) for s in starts), key=lambda f: f.cost)
    fits = [fit(seen, loose.place, network.bounds, fraction) for fraction in fractions]
    # Laplace's integral over place and time, so that few picks cannot vouch for a small error.
    volumes = [np.linalg.slogdet(one.covariance(network.width_m))[1] / 2 for one in fits]
    odds = np.array(volumes) - [one.cost for one in fits] - np.log(_LADDER)
    chances = np.exp(odds - odds.max())
    fraction = float(np.sqrt(chances @ fractions**2 / chances.sum()))
    return fit(seen, fits[int(np.argmax(odds))].place, network.bounds, fraction), fraction


def _starts(seen: Observations, network: Network) -> list[Floats]:
    """Return the best points, by absolute residuals, of a wide grid and a close one."""
    low, high = network.bounds
    steps = (np.arange(10) + 0.5) / 10
    unit = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    first = seen.places[np.argmin(seen.time_s)]
    reach = np.median(np.linalg.norm(seen.places - first, axis=1))
    starts: list[Floats] = []
    for grid in (low + unit * (high - low), np.clip(first + (2 * unit - 1) * reach, low, high)):
        origins = seen.time_s - seen.travel_s(grid)
        misfit = np.abs(origins - np.median(origins, axis=1, keepdims=True)).sum(axis=1)
        starts += list(grid[np.argsort(misfit)[:2]])
    return starts


def _with_mirror(
    seen: Observations, best: Fit, network: Network, fraction: float
) -> tuple[Fit, Floats | None]:
    """Try the far side of the sensors' plane. Of two equal places, the deeper is preferred."""
    middle = seen.places.mean(axis=0)
    normal = np.linalg.svd(seen.places - middle, full_matrices=False)[2][-1]
    reflected = best.place - 2 * ((best.place - middle) @ normal) * normal
    other = fit(seen, reflected, network.bounds, fraction)
    if other.cost - best.cost > _CHI2_90 / 2:
        return best, None
    if best.cost - other.cost > _CHI2_90 / 2:
        return other, None
    apart = other.place - best.place
    if apart @ np.linalg.solve(best.covariance(network.width_m)[:3, :3], apart) < _CHI2_90:
        return min(best, other, key=lambda one: one.cost), None
    if abs(best.cost - other.cost) < 1:
        best, other = sorted((best, other), key=lambda one: one.place[2])
    elif other.cost < best.cost:
        best, other = other, best
    return best, other.place


def _covariance(seen: Observations, best: Fit, network: Network, fraction: float) -> Floats:
    """Return the place's covariance from each path's error, and from errors in vp and in vs."""
    covariance = best.covariance(network.width_m)
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    linear_m = np.sqrt(_CHI2_90 * variances[-1])
    if linear_m > 0.3 * np.median(np.linalg.norm(seen.places - best.place, axis=1)):
        # In the plane of the sensors, times have no slope across it, and only their curve tells.
        true_m = reach_m(seen, best, axes[:, -1], _CHI2_90 / 2, 2.5 * network.width_m)
        longest = covariance[:, :3] @ axes[:, -1] / np.sqrt(variances[-1])
        covariance = covariance + ((true_m / linear_m) ** 2 - 1) * np.outer(longest, longest)
    gain = covariance @ (best.slopes * best.trust[:, None]).T
    travel_s = seen.travel_s(best.place)
    for slowness in np.unique(seen.slowness):
        shift = gain @ (fraction * travel_s * (seen.slowness == slowness))
        covariance = covariance + np.outer(shift, shift)
    return covariance[:3, :3]
