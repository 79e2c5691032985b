"""Runs in the peers' environment: EQcorrscan's FFTW back end and ObsPy, on correlate.py's data."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from eqcorrscan.utils.correlate import fftw_multi_normxcorr
from obspy.signal.cross_correlation import correlate_template


def eqcorrscan(data, waves, moveouts, cores, fft_len):
    names = [str(row) for row in range(len(data))]
    sums, _ = fftw_multi_normxcorr(
        template_array={name: waves[:, row].copy() for row, name in enumerate(names)},
        stream_array=dict(zip(names, data, strict=True)),
        pad_array={name: moveouts[:, row].tolist() for row, name in enumerate(names)},
        seed_ids=names,
        cores_inner=1,
        cores_outer=cores,
        fft_len=fft_len,
    )
    return sums[0] / len(data)


def obspy(data, waves, moveouts, *_):
    beams = np.zeros((len(waves), data.shape[1]), np.float32)
    for beam, own, shifts in zip(beams, waves, moveouts, strict=True):
        for samples, wave, shift in zip(data, own, shifts, strict=True):
            trace = correlate_template(samples[shift:].astype(float), wave.astype(float))
            beam[: len(trace)] += trace
    return beams[0] / len(data)


if __name__ == "__main__":
    folder, name, templates, *tuning = Path(sys.argv[1]), sys.argv[2], *map(int, sys.argv[3:])
    data, waves, moveouts = (np.load(folder / f"{n}.npy") for n in ("data", "waves", "moveouts"))
    peer = {"EQcorrscan": eqcorrscan, "ObsPy": obspy}[name]
    wall, cpu = time.perf_counter(), time.process_time()
    beam = peer(data, waves[:templates], moveouts[:templates], *tuning)
    print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu]))
    np.save(folder / "beam.npy", beam)
