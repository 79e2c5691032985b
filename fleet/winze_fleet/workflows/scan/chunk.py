"""Scanning one chunk of time. It needs the files and no site, so any machine can do it."""

from dataclasses import dataclass
from pathlib import Path

from winze_fleet.formats.holdings import Excerpt
from winze_fleet.records.results.repeat import Master, Repeat
from winze_fleet.records.settings.scan import Scanning
from winze_fleet.seismology.correlation.detect import detect, overlap_ns
from winze_fleet.seismology.correlation.prepare import margin_ns, prepare
from winze_fleet.seismology.correlation.repeats import time_phases
from winze_shared.errors import WinzeError


@dataclass(frozen=True)
class Chunk:
    span: tuple[int, int]
    """It owns the detections whose times lie here."""
    excerpt: Excerpt
    masters: list[Master]
    bases: list[str]
    """For each template, a digest of all that its detections depend on."""
    settings: Scanning
    vs: float
    threads: int


def padding_ns(master: Master, settings: Scanning) -> int:
    """Return how far beyond a span a template's detections depend on the files."""
    return _overlap_ns(master, settings) + margin_ns(master.template.band)


def _overlap_ns(master: Master, settings: Scanning) -> int:
    return overlap_ns([one for one in (master.template, master.phases) if one], settings)


def scan_chunk(chunk: Chunk) -> tuple[list[Repeat], list[str]]:
    """Return the detections, and what was wrong with the files."""
    # Unseen files must not pass for quiet ground.
    if missing := [name for name in chunk.excerpt.files if not Path(name).is_file()]:
        raise WinzeError(
            f"{missing[0]} has gone, or a worker cannot see it; every worker needs the files "
            "under the same names."
        )
    (traces, problems), repeats = chunk.excerpt.read(), []
    for band in dict.fromkeys(one.template.band for one in chunk.masters):
        own = {one.name: one for one in chunk.masters if one.template.band == band}
        around_ns = max(_overlap_ns(one, chunk.settings) for one in own.values())
        prepared = prepare(traces, band, chunk.span[0] - around_ns, chunk.span[1] + around_ns)
        sought = [one.template for one in own.values()]
        for found in detect(
            sought, prepared, chunk.settings, chunk.vs, span_ns=chunk.span, threads=chunk.threads
        ):
            master, at_ns = own[found.template], found.time_ns
            phases = master.phases if found.accepted else None
            lags = time_phases(phases, prepared, at_ns) if phases else ()
            pad_ns = padding_ns(master, chunk.settings)
            files = chunk.excerpt.within(at_ns - pad_ns, at_ns + pad_ns).files
            repeats.append(Repeat(detection=found, lags=lags, files=files))
    return repeats, problems
