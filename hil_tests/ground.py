"""Ground motion in which every sample tells its own number."""

import math

import numpy as np

from tests.edge.signals import SECOND, START_NS
from winze_shared.trace import Trace

LENGTH_S = 600
_MARGIN_SAMPLES = 500
"""Triggers that are closer than this become one report."""


class Ground:
    """The noise is a shuffle of one range, and an event adds whole multiples of that range."""

    def __init__(self, rate_hz, components="ZNE"):
        self.rate_hz = rate_hz
        self.every_s = math.ceil(_MARGIN_SAMPLES / rate_hz + 0.8)
        self._count = count = round(LENGTH_S * rate_hz)
        age_s = np.arange(count) % round(self.every_s * rate_hz) / rate_hz
        wave = np.rint(12 * np.cos(2 * np.pi * rate_hz / 8 * age_s) * np.exp(-age_s / 0.03))
        self.samples, self._numbers = {}, {}
        for component in components:
            noise = np.random.default_rng(ord(component)).permutation(count) - count // 2
            self.samples[component] = (noise + count * wave).astype(np.int32)
            self._numbers[component] = np.argsort(noise % count)

    def traces(self, first_s):
        first, start_ns = round(first_s * self.rate_hz), START_NS + first_s * SECOND
        return [
            Trace("", f"EH{component}", start_ns, self.rate_hz, samples[first:])
            for component, samples in self.samples.items()
        ]

    def numbers(self, trace):
        """Return the number of each of a trace's samples; -1 for a value that was never played."""
        component = trace.channel[-1]
        numbers = self._numbers[component][trace.samples % self._count]
        return np.where(self.samples[component][numbers] == trace.samples, numbers, -1)

    def events_s(self, trace):
        """Return the events whose first sample is in a trace, in seconds of the recording."""
        numbers = self.numbers(trace)
        firsts = numbers[numbers % round(self.every_s * self.rate_hz) == 0]
        return {round(number / self.rate_hz) for number in firsts}
