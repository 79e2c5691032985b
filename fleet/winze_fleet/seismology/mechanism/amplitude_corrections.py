"""A factor for each channel, from a cluster of events, in the manner of hybridMT.

Rays from one cluster to a station share their path, so what the model gets wrong there is the
same for every event. The events are inverted, each channel is moved part of the way to its
median ratio of predicted to measured, and so on until nothing moves.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from winze_fleet.records.results.corrections import Channel, Correction, Verdict
from winze_fleet.seismology.mechanism.equations import Equations, Pulse
from winze_fleet.seismology.mechanism.inversion import obstacle
from winze_fleet.seismology.mechanism.tensor_fit import fit_linear
from winze_shared.arrays import Floats

LEAST_EVENTS = 5
_ROUNDS = 40
_STEP = 0.7
_NODAL = 0.3
"""A pulse predicted at under this part of its event's typical size has no sure ratio or sign."""
_STEADY = 0.75
"""The part of a channel's signs that must be alike, right or wrong, for it to be corrected."""
_MOST_SCATTER = 1.2
"""Of the logarithms of its ratios: a factor of three or so."""
_MIS_SCALED = 1.5


def usable(events: Iterable[Sequence[Pulse]]) -> list[Equations]:
    """Return the events that have pulses to spare beyond a full tensor's."""
    return [one for one in map(Equations, events) if obstacle(one, "full", spare=2) is None]


def find_corrections(events: Sequence[Equations]) -> list[Correction]:
    """Return each channel's correction. The median factor is 1, so that sizes do not drift."""
    channels = sorted({pulse.channel for event in events for pulse in event.pulses})
    number = {channel: index for index, channel in enumerate(channels)}
    shape = len(events), max(len(event.pulses) for event in events)
    kernel, data, weights = np.zeros((*shape, 6)), np.zeros(shape), np.full(shape, np.nan)
    owner, clear = np.zeros(shape, int), np.zeros(shape, bool)
    for row, event in enumerate(events):
        at = row, slice(len(event.pulses))
        kernel[at], data[at], weights[at] = event.kernel, event.data, event.weights
        owner[at] = [number[pulse.channel] for pulse in event.pulses]
        clear[at] = [pulse.is_clear for pulse in event.pulses]
    places = [np.nonzero((owner == index) & clear) for index in range(len(channels))]

    factors, parts = np.ones(len(channels)), None
    for _ in range(_ROUNDS):
        parts = fit_linear(kernel, data * factors[owner], np.ones((1, shape[1])), "l1", parts)
        predicted = (kernel * parts).sum(axis=-1)
        moments = np.abs(predicted) / weights
        telling = moments > _NODAL * np.sqrt(np.nanmean(moments**2, axis=1, keepdims=True))
        kept = [(rows[telling[rows, at]], at[telling[rows, at]]) for rows, at in places]
        ratios = [predicted[one] / data[one] for one in kept]
        counts = [len(set(rows.tolist())) for rows, _ in kept]
        aims = np.array([_aim(*pair) for pair in zip(ratios, counts, strict=True)])
        if not (known := np.isfinite(aims)).any():
            break
        aims /= np.exp(np.median(np.log(np.abs(aims[known]))))
        last = factors
        moved = np.sign(aims) * np.abs(aims) ** _STEP * np.abs(factors) ** (1 - _STEP)
        factors = np.where(known, moved, 1.0)
        if np.abs(factors / last - 1).max() < 2e-3:
            break
    # A fit leans toward its own data, so a channel's scatter is judged by the other stations.
    for row, event in enumerate(events):
        at = row, slice(len(event.pulses))
        others = fit_linear(event.kernel, data[at] * factors[owner[at]], event.subsets[1:], "l1")
        predicted[at] = (event.kernel * others[event.subsets[1:].argmin(axis=0)]).sum(axis=1)
    scatters = [_scatter(predicted[one] / data[one]) for one in kept]
    return list(map(_judged, channels, factors.tolist(), ratios, counts, scatters))


def factors_of(corrections: Iterable[Correction]) -> dict[Channel, float]:
    return {one.channel: one.factor for one in corrections if one.factor is not None}


def _aim(ratios: Floats, events: int) -> float:
    """Return the factor that a channel's ratios ask for; NaN if they are few or disagree."""
    if events < LEAST_EVENTS or 1 - _STEADY < (agreement := np.mean(ratios > 0)) < _STEADY:
        return np.nan
    if _scatter(ratios) > _MOST_SCATTER:
        return np.nan
    return float(np.median(np.abs(ratios)) * (1 if agreement > 0.5 else -1))


def _scatter(ratios: Floats) -> float:
    """Return the standard deviation of the logarithms, by way of their median deviation."""
    logs = np.log(np.abs(ratios) + 1e-300)
    return 1.48 * float(np.median(np.abs(logs - np.median(logs)))) if len(logs) else np.nan


def _judged(
    channel: Channel, factor: float, ratios: Floats, events: int, scatter: float
) -> Correction:
    verdict: Verdict = "good"
    error = None
    if events < LEAST_EVENTS:
        verdict = "too few events"
    elif np.isnan(_aim(ratios, events)):
        verdict = "erratic"
    else:
        error = round(1.25 * scatter / events**0.5, 3)  # A median errs a quarter more than a mean.
        if factor < 0:
            verdict = "reversed"
        elif abs(np.log(factor)) > max(np.log(_MIS_SCALED), 2 * error):
            verdict = "too weak" if factor > 1 else "too strong"
    return Correction(
        channel=channel,
        factor=None if error is None else float(f"{factor:.4g}"),
        error=error,
        events=events,
        agreement=round(float(np.mean(ratios > 0)), 2) if events else None,
        verdict=verdict,
    )
