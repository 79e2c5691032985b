"""Fitting a place and a time to arrival times along straight rays."""

from dataclasses import dataclass

import numpy as np

from winze_shared.arrays import Floats

DEGREES = 4.0
"""Residuals follow Student's t with this many degrees of freedom, so that a wrong pick's pull
fades where least squares would let it grow."""


@dataclass(frozen=True, eq=False)
class Observations:
    """One row for each arrival."""

    places: Floats
    slowness: Floats
    time_s: Floats
    error_s: Floats

    def travel_s(self, place: Floats) -> Floats:
        travel: Floats = np.linalg.norm(place[..., None, :] - self.places, axis=-1) * self.slowness
        return travel


@dataclass(frozen=True, eq=False)
class Fit:
    place: Floats
    origin_s: float
    residual_s: Floats
    sigma_s: Floats
    cost: float
    """Minus the log of the likelihood, but for a constant."""
    slopes: Floats
    """How each arrival time changes with easting, northing, elevation and origin time."""

    @property
    def weights(self) -> Floats:
        return (DEGREES + 1) / (DEGREES * self.sigma_s**2 + self.residual_s**2)

    @property
    def trust(self) -> Floats:
        """The weights for errors: a pick that fits well counts for no more than its own error."""
        return np.minimum(self.weights, self.sigma_s**-2)

    def covariance(self, width_m: float) -> Floats:
        """Return the covariance of place and time; what the picks leave free is `width_m` wide."""
        information = self.slopes.T @ (self.slopes * self.trust[:, None])
        information[range(3), range(3)] += width_m**-2
        return np.linalg.inv(information).astype(np.float64)


def fit(seen: Observations, start: Floats, bounds: tuple[Floats, Floats], fraction: float) -> Fit:
    """Descend from `start` by damped, reweighted Gauss-Newton steps.

    Each arrival's error is its pick's and `fraction` of its travel time. The errors are held
    during a descent, or the fit would drift away to make them larger.
    """
    place = np.clip(start, *bounds)
    for _ in range(2):
        travel_s = seen.travel_s(place)
        sigma_s = np.hypot(seen.error_s, fraction * travel_s)
        best = _evaluate(seen, place, float(np.median(seen.time_s - travel_s)), sigma_s)
        best = _descend(seen, best, bounds)
        moved, place = np.linalg.norm(best.place - place), best.place
        if moved * seen.slowness.max() < 0.1 * travel_s.mean():
            break
    return best


def evaluate(seen: Observations, place: Floats, origin_s: float, fraction: float) -> Fit:
    """Return how well a given place and time fit."""
    return _evaluate(seen, place, origin_s, np.hypot(seen.error_s, fraction * seen.travel_s(place)))


def reach_m(seen: Observations, best: Fit, axis: Floats, cost: float, most_m: float) -> float:
    """Return how far the source can move either way along an axis before the fit worsens by `cost`.

    Time and the other two directions are fitted anew at each step.
    """
    free = np.zeros((4, 3))
    free[:3, :2], free[3, 2] = np.linalg.svd(axis[None])[2][1:].T, 1
    reach = 0.0
    for sign in (-1, 1):
        here, gone_m = best, 0.0
        for distance_m in np.geomspace(most_m / 500, most_m, 32).tolist():
            step = np.append(sign * (distance_m - gone_m) * axis, 0)
            for _ in range(3):
                here = _evaluate(seen, here.place + step[:3], here.origin_s + step[3], best.sigma_s)
                root = np.sqrt(here.weights)
                slopes = here.slopes @ free * root[:, None]
                step = free @ np.linalg.lstsq(slopes, here.residual_s * root)[0]
            gone_m = distance_m
            if here.cost > best.cost + cost:
                break
        reach = max(reach, gone_m)
    return reach


def _descend(seen: Observations, best: Fit, bounds: tuple[Floats, Floats]) -> Fit:
    damping = 1e-4
    scale = np.diag([*[seen.slowness.mean() ** 2] * 3, 1.0])
    for _ in range(60):
        weights, slopes = best.weights, best.slopes.copy()
        pull = slopes.T @ (weights * best.residual_s)
        # At a wall, the step must run along it.
        pinned = np.where(pull[:3] < 0, best.place <= bounds[0], best.place >= bounds[1])
        slopes[:, :3][:, pinned], pull[:3][pinned] = 0, 0
        normal = slopes.T @ (slopes * weights[:, None]) + damping * weights.sum() * scale
        step = np.linalg.solve(normal, pull)
        place = np.clip(best.place + step[:3], *bounds)
        trial = _evaluate(seen, place, best.origin_s + step[3], best.sigma_s)
        if abs(trial.cost - best.cost) < 1e-5:
            return min(trial, best, key=lambda one: one.cost)
        if trial.cost < best.cost:
            best, damping = trial, max(damping / 10, 1e-10)
        else:
            damping *= 10
    return best


def _evaluate(seen: Observations, place: Floats, origin_s: float, sigma_s: Floats) -> Fit:
    offsets = place - seen.places
    distance = np.sqrt((offsets * offsets).sum(axis=1)) + 1e-9
    residual_s = seen.time_s - origin_s - distance * seen.slowness
    slopes = np.ones((len(distance), 4))
    slopes[:, :3] = offsets * (seen.slowness / distance)[:, None]
    cost = (DEGREES + 1) / 2 * np.log1p((residual_s / sigma_s) ** 2 / DEGREES) + np.log(sigma_s)
    return Fit(place, float(origin_s), residual_s, sigma_s, float(cost.sum()), slopes)
