"""Reading again the data of one detection, for its picture."""

from collections.abc import Sequence
from pathlib import Path

from winze_fleet.formats.holdings import Holdings
from winze_fleet.records.results.repeat import Kept, Master
from winze_fleet.seismology.correlation.panels import Look, look_at
from winze_fleet.seismology.correlation.prepare import prepare
from winze_fleet.store import detections, templates
from winze_fleet.workflows.scan.chunk import padding_ns
from winze_fleet.workflows.site import Site
from winze_shared.errors import WinzeError


def look_again(site: Site, detection_id: int, paths: Sequence[Path]) -> tuple[Master, Kept, Look]:
    """Read the paths given, or else the files in which it was found."""
    if (kept := detections.by_id(site.db, detection_id)) is None:
        raise WinzeError(f"There is no detection {detection_id}; `winze detections list` has them.")
    master, settings = templates.by_ids(site.db, [kept.master_id])[kept.master_id], site.settings
    time_ns, pad_ns = kept.detection.time_ns, padding_ns(master, settings.scan)
    span = time_ns - pad_ns, time_ns + pad_ns
    paths = paths or [path for name in kept.repeat.files if (path := Path(name)).exists()]
    stations = {one.station for one in master.template.channels}
    traces, _ = Holdings(paths, trust_times=True).excerpt(span, stations).read()
    prepared = prepare(traces, master.template.band, *span)
    if prepared.live.any():
        look = look_at(master.template, prepared, time_ns, settings.scan, settings.rock.vs)
        if look.matches:
            return master, kept, look
    raise WinzeError(f"The data of detection {detection_id} have gone; name them with --from.")
