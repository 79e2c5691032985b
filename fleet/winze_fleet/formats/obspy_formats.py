"""Waveform formats other than standard miniSEED, through ObsPy's plug-ins.

The plug-ins are called directly: `obspy.read` takes a name for a glob or a URL, and some of
its versions unpickle a file to see what it is.
"""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from winze_fleet.formats.pieces import Code, Piece, Report
from winze_shared.arrays import Samples
from winze_shared.errors import WinzeError
from winze_shared.trace import Trace

# Asked for headers only, other plug-ins may leave traces out: REFTEK130 does after a gap.
_WHOLE_HEADERS = ("SAC", "SACXY", "SLIST", "TSPAIR", "GSE2", "MSEED")


def detect_format(plain: Path) -> str | None:
    """Return ObsPy's name for a file's format, if it has one."""
    with warnings.catch_warnings(action="ignore"):
        from obspy.core.util.base import ENTRY_POINTS

        for name in ENTRY_POINTS["waveform"]:
            # On a file of another kind, a plug-in's test may fail in any way.
            with suppress(Exception):
                if name != "PICKLE" and _plugin(name, "isFormat")(str(plain.absolute())):
                    return str(name)
    return None


def index_obspy(path: Path, plain: Path, name: str, report: Report) -> list[Piece]:
    """Return the pieces of `path`, whose uncompressed bytes are in `plain`."""
    return [
        Piece(path, _code(t.stats), t.stats.starttime.ns, _rate_hz(t.stats), t.stats.npts, name)
        for t in _read(plain, name, report, headonly=name in _WHOLE_HEADERS)
        if t.stats.npts > 0 and _rate_hz(t.stats) >= 1
    ]


def load_obspy(plain: Path, name: str, code: Code, report: Report) -> list[Trace]:
    """Return all of one channel's traces in a file, with masked samples as NaN."""
    return [
        Trace(code.station, code.channel, t.stats.starttime.ns, _rate_hz(t.stats), _samples(t.data))
        for t in _read(plain, name, report, headonly=False)
        if _code(t.stats) == code and t.data.dtype.kind in "iuf" and _rate_hz(t.stats) >= 1
    ]


def _plugin(name: str, job: str) -> Any:
    from obspy.core.util.misc import buffered_load_entry_point

    return buffered_load_entry_point("obspy", f"obspy.plugin.waveform.{name}", job)


def _read(plain: Path, name: str, report: Report, *, headonly: bool) -> list[Any]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            traces = list(_plugin(name, "readFormat")(str(plain.absolute()), headonly=headonly))
        except Exception as error:  # noqa: BLE001 (the plug-ins raise bare Exception)
            raise WinzeError(f"as {name} it is damaged ({_brief(error)})") from None
    # The SAC and SEG-2 plug-ins warn about sound files too.
    for warning in caught or ():
        if issubclass(warning.category, UserWarning) and name not in ("SAC", "SACXY", "SEG2"):
            report(f"may be damaged ({_brief(warning.message)}); the rest is read")
    return traces


def _brief(error: object) -> str:
    return " ".join(str(error).split())[:160]


def _code(stats: Any) -> Code:
    return Code(*(str(stats[part]).strip() for part in Code._fields))


def _rate_hz(stats: Any) -> float:
    if "sac" not in stats:
        return float(stats.sampling_rate)
    # SAC holds the period in 32 bits, which ObsPy rounds to a microsecond: 6000 sps would be
    # 5988. The shortest rate that gives the same bits is the one that was meant.
    period = np.float32(stats.sac.delta)
    if not 0 < period <= 1:
        return 0.0
    rates = [float(f"{1 / float(period):.{digits}g}") for digits in range(1, 10)]
    return next((rate for rate in rates if np.float32(1 / rate) == period), rates[-1])


def _samples(data: Any) -> Samples:
    if data.dtype.kind in "iu" and not np.ma.is_masked(data):
        counts = np.asarray(data, np.int32)
        if np.array_equal(counts, data):
            return counts
    with np.errstate(invalid="ignore"):
        return np.asarray(np.ma.filled(data.astype(np.float64), np.nan), np.float64)
