"""From templates and a prepared chunk to detections."""

from collections.abc import Sequence

from winze_fleet.records.results.detection import Detection
from winze_fleet.records.results.template import Template
from winze_fleet.records.settings.scan import Scanning
from winze_fleet.seismology.correlation.beam import beams
from winze_fleet.seismology.correlation.cut import NOISE_WINDOWS
from winze_fleet.seismology.correlation.prepare import Prepared
from winze_fleet.seismology.correlation.rules import rules_for
from winze_fleet.seismology.correlation.scaled import peaks, scaled_beam
from winze_fleet.seismology.correlation.screen import screen
from winze_shared.times import to_ns


def overlap_ns(templates: Sequence[Template], settings: Scanning) -> int:
    """Return how far beyond each end of a span the data must be prepared.

    With that, the detections whose times lie in the span do not depend on where it was cut.
    The raw traces must reach `prepare.margin_ns` further still.
    """
    most = 0
    for template in templates:
        rules, length = rules_for(template.band, settings), template.length
        around = max(length, rules.guard) + rules.guard + rules.flank + rules.near + 2
        count = around + max(NOISE_WINDOWS * length, max(template.moveout) + length)
        most = max(most, abs(template.lead_ns) + to_ns(count / template.band.rate_hz))
    return most


def detect(
    templates: Sequence[Template],
    prepared: Prepared,
    settings: Scanning,
    vs: float,
    *,
    span_ns: tuple[int, int] | None = None,
    threads: int = 1,
) -> list[Detection]:
    """Return every template's detections, accepted or not, in order of time.

    The templates must be of the data's band. `vs`, in m/s, decides whether an array is compact.
    `span_ns` keeps those from its start up to its end, so that spans that touch share none.
    """
    if any(template.band != prepared.band for template in templates):
        raise ValueError("The data must be prepared in the templates' band.")
    band, rules, found = prepared.band, rules_for(prepared.band, settings), []
    for template, beam, live in beams(templates, prepared, threads):
        scaled = scaled_beam(beam, live, rules)
        apart = max(template.length, rules.guard)
        for column in peaks(beam, live, scaled, rules.threshold, apart):
            time_ns = band.time_of(prepared.first + column) - template.lead_ns
            if span_ns is None or span_ns[0] <= time_ns < span_ns[1]:
                strength = float(scaled[column])
                found.append(screen(template, prepared, column, strength, settings, vs))
    return sorted(found, key=lambda one: (one.time_ns, one.template))
