"""An air blast, as a section of distance against time."""

import numpy as np
from matplotlib.axes import Axes

from winze_fleet.plots.page import COLOURS, literal
from winze_fleet.records.results.air_blast import AirBlast
from winze_fleet.records.results.origin import Origin
from winze_fleet.workflows.site import Site
from winze_fleet.workflows.waveforms import air_traces
from winze_shared.times import SECOND, to_ns


def draw_air_blast(axes: Axes, site: Site, origin: Origin, air: AirBlast) -> None:
    times_s = np.array([one.time_ns - origin.time_ns for one in air.arrivals]) / SECOND
    distances_m = np.array([one.distance_m for one in air.arrivals])
    end_s, top_m = 1.2 * times_s.max(), 1.15 * distances_m.max()
    for one, at_s in zip(air.arrivals, times_s, strict=True):
        for trace in air_traces(site, one.station, one.time_ns)[:1]:
            cut = trace.between(origin.time_ns, origin.time_ns + to_ns(end_s))
            motion = cut.samples - np.median(cut.samples)
            time_s = (cut.start_ns - origin.time_ns) / SECOND + np.arange(len(motion)) / cut.rate_hz
            swing_m = 0.04 * top_m * motion / (np.abs(motion).max() or 1)
            axes.plot(time_s, one.distance_m + swing_m, color="0.3", linewidth=0.5)
        axes.annotate(
            literal(one.station),
            (at_s, one.distance_m),
            (-5, 3),
            textcoords="offset points",
            ha="right",
            size=7,
        )
    along_m = np.array([0, top_m])
    band = along_m, along_m / 340, along_m / 320
    axes.fill_betweenx(*band, color=COLOURS["air"], alpha=0.25, label="sound, in a straight line")
    axes.plot(times_s, distances_m, "D", color=COLOURS["air"], markersize=4, label="air blast")
    axes.set(
        xlim=(0, end_s), ylim=(top_m, 0), xlabel="Seconds after the origin", ylabel="Distance (m)"
    )
    axes.set_title(f"Air blast at {len(times_s)} stations", fontsize=10)
    axes.legend(fontsize=8, loc="upper right")
