"""Each template's correlation, summed over its channels."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.signal import oaconvolve

from winze_fleet.records.results.template import Template
from winze_fleet.seismology.correlation.cut import waveforms
from winze_fleet.seismology.correlation.norms import inverse_norms
from winze_fleet.seismology.correlation.prepare import Prepared


def beams(
    templates: Sequence[Template], prepared: Prepared, threads: int = 1
) -> Iterator[tuple[Template, NDArray[np.float32], NDArray[np.int16]]]:
    """Yield each template with its mean coefficient and its count of live windows."""
    for template in templates:
        total = np.zeros(prepared.samples.shape[1])
        live = np.zeros(len(total), np.int16)
        for one, shift, wave in zip(
            template.channels, template.moveout, waveforms(template), strict=True
        ):
            row = prepared.rows.get((one.station, one.channel))
            if row is not None and len(total) - shift >= len(wave):
                samples = prepared.samples[row, shift:]
                norms = inverse_norms(samples, prepared.live[row, shift:], len(wave))
                dots = oaconvolve(samples.astype(float), wave[::-1], "valid")
                total[: len(norms)] += dots * norms / np.linalg.norm(wave)
                live[: len(norms)] += norms > 0
        yield template, np.clip(total / np.maximum(live, 1), -1, 1).astype(np.float32), live
