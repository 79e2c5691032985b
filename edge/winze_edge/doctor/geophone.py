"""What a few seconds of samples say about the geophones and their cables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from winze_edge.doctor.finding import Finding, Level
from winze_edge.noise import NoiseWatch
from winze_shared.arrays import Samples
from winze_shared.signal.clipping import is_clipped

_LEAST_WATCHED = 1024
_MAINS_HZ = (50, 60)
_HUM_SHARE = 0.3
_OFFSET_SHARE = 0.1
_SIBLING_RATIO = 5.0


@dataclass(frozen=True, kw_only=True)
class Channel:
    name: str
    """STATION.CHANNEL; the components of one sensor differ in the last letter alone."""
    rate_hz: float
    flat: bool
    clipped: bool
    offset_counts: float
    full_scale_counts: int
    noise_counts: float
    hum_hz: int
    hum_share: float
    """Of the power, in a typical second."""


def measure_channel(name: str, samples: Samples, rate_hz: float) -> Channel:
    watch = NoiseWatch(rate_hz)
    # A slow channel gives less than the watch needs. Repeating it changes neither range nor RMS.
    watch.add(np.resize(samples, max(len(samples), _LEAST_WATCHED)), None)
    hum_share, hum_hz = max((_share(samples, rate_hz, hz), hz) for hz in _MAINS_HZ)
    return Channel(
        name=name,
        rate_hz=rate_hz,
        flat=watch.flat,
        clipped=is_clipped(samples),
        offset_counts=float(np.median(samples)),
        # No protocol states its converter's range; nearly all have 24 bits.
        full_scale_counts=2**23 if np.abs(samples.astype(float)).max() <= 2**23 else 2**31,
        noise_counts=watch.noise.rms if watch.noise else float(samples.std()),
        hum_hz=hum_hz,
        hum_share=hum_share,
    )


def _share(samples: Samples, rate_hz: float, mains_hz: int) -> float:
    """Take the median of whole seconds, in which a passing event does not count."""
    length = round(rate_hz)
    if length < 2 * (mains_hz + 2) or len(samples) < length:
        return 0.0
    rows = samples[len(samples) % length :].reshape(-1, length)
    power = np.abs(np.fft.rfft((rows - rows.mean(axis=1, keepdims=True)) * np.hanning(length))) ** 2
    hum = power[:, mains_hz - 1 : mains_hz + 2].sum(axis=1)
    return float(np.median(hum / np.maximum(power.sum(axis=1), 1e-9)))


def judge_geophones(channels: Sequence[Channel]) -> list[Finding]:
    findings = []
    for channel in channels:
        siblings = [
            other.noise_counts
            for other in channels
            if other is not channel
            and (other.name[:-1], other.rate_hz) == (channel.name[:-1], channel.rate_hz)
            and not (other.flat or other.clipped)
        ]
        sound = f"The noise is {channel.noise_counts:.1f} counts at {channel.rate_hz:g} sps."
        findings += [
            Finding(level, "geophone", channel.name, found, mend)
            for level, found, mend in _faults(channel, siblings)
        ] or [Finding("ok", "geophone", channel.name, sound)]
    return findings


def _faults(channel: Channel, siblings: list[float]) -> Iterator[tuple[Level, str, str]]:
    if channel.flat:
        yield (
            "problem",
            f"It is dead: it stays at {channel.offset_counts:.0f} counts.",
            "Check the geophone's plug and cable, and that this input is switched on.",
        )
        return
    if channel.clipped:
        yield (
            "problem",
            "It clips.",
            "Check again when nothing shakes it; then look for a broken wire, or lower the gain.",
        )
        return
    if (offset := abs(channel.offset_counts) / channel.full_scale_counts) > _OFFSET_SHARE:
        yield (
            "warning",
            f"It rests {offset:.0%} of full scale from zero.",
            "Look for water in a connector, or a broken wire.",
        )
    if channel.hum_share > _HUM_SHARE:
        yield (
            "warning",
            f"Mains hum at {channel.hum_hz} Hz is {channel.hum_share:.0%} of its power.",
            "Ground the shield at the digitizer only, and move the cable away from power lines.",
        )
    if siblings and channel.noise_counts > _SIBLING_RATIO * max(siblings) > 0:
        yield (
            "warning",
            f"It is {channel.noise_counts / max(siblings):.0f} times noisier than its siblings.",
            "Look for a loose or wet connection, or a missing shunt.",
        )
    if siblings and 0 < _SIBLING_RATIO * channel.noise_counts < min(siblings):
        yield (
            "warning",
            f"It is {min(siblings) / channel.noise_counts:.0f} times quieter than its siblings.",
            "Look for a shorted cable, or a geophone tilted so far that its coil is stuck.",
        )
