"""The catalogue in plan and in section."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from winze_fleet.plots.beachball import draw_beachball
from winze_fleet.plots.page import COLOURS, literal, save
from winze_fleet.records.results import Event, Mechanism, Size
from winze_fleet.workflows.listings import catalogue
from winze_fleet.workflows.site import Site
from winze_shared.arrays import Floats

_MOST_BEACHBALLS = 150


def plot_plan(site: Site, path: Path) -> None:
    """Draw the largest events that have a mechanism as beachballs, and the rest as dots."""
    network, events = site.network(), catalogue(site)
    stations = np.array(list(network.places.values())) + network.centre
    places = np.array([event.origin.position for event in events]).reshape(-1, 3)
    everything = np.vstack([stations, places])
    pad_m = 0.08 * max(np.ptp(everything, axis=0).max(), 1)
    low, high = everything.min(axis=0) - pad_m, everything.max(axis=0) + pad_m

    figure = Figure(figsize=(9, 12), layout="constrained")
    plan, section = figure.subplots(2, 1, sharex=True, height_ratios=(high - low)[1:])
    for axes, up, label in ((plan, 1, "Northing (m)"), (section, 2, "Elevation (m)")):
        axes.plot(stations[:, 0], stations[:, up], "v", color="0.25", markersize=7)
        for name, place in zip(network.places, stations[:, [0, up]], strict=True):
            axes.annotate(
                literal(name), place, (5, 3), textcoords="offset points", size=7, color="0.35"
            )
        _draw_dots(axes, events, places, up)
        axes.set_ylabel(label)
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.ticklabel_format(style="plain", useOffset=False)
    _draw_beachballs(plan, events, pad_m / 5)
    plan.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    section.set(ylim=(low[2], high[2]), aspect="equal", xlabel="Easting (m)")
    plan.set_title(f"{len(events)} events in plan. Beachballs: lower hemisphere, shaded outward")
    section.set_title("Looking north. Bars: 90% error")
    keys = [
        Line2D([], [], linestyle="", marker="o", color=COLOURS[k], label=k)
        for k in ("tremor", "blast")
    ]
    keys.append(Line2D([], [], linestyle="", marker="v", color="0.25", label="station"))
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    save(figure, path)


def _colour(event: Event) -> str:
    return COLOURS["blast" if event.blasts else "tremor"]


def _draw_dots(axes: Axes, events: list[Event], places: Floats, up: int) -> None:
    if events:
        variances = np.array([event.origin.covariance_m2 for event in events])[:, ::4]
        errors = 2.5 * np.sqrt(variances)
        x, y = places[:, 0], places[:, up]
        axes.errorbar(x, y, errors[:, up], errors[:, 0], fmt="none", color="0.6", linewidth=0.7)
        axes.scatter(x, y, s=16, c=[_colour(event) for event in events], zorder=2.5)


def _draw_beachballs(axes: Axes, events: list[Event], radius_m: float) -> None:
    solved = [
        (event.size.mw, event, event.mechanism.tensor)
        for event in events
        if isinstance(event.size, Size) and isinstance(event.mechanism, Mechanism)
    ]
    solved = sorted(solved, key=lambda one: -one[0])[:_MOST_BEACHBALLS]
    for rank, (mw, event, tensor) in enumerate(solved):
        radius = radius_m * (
            0.7 + 0.9 * (mw - solved[-1][0]) / max(solved[0][0] - solved[-1][0], 1)
        )
        x, y, _ = event.origin.position
        draw_beachball(axes, tensor, (x, y), radius, _colour(event), 3 + rank / 1000)
        label = literal(" ".join([str(event.id), *event.blasts]))
        axes.annotate(label, (x + 0.75 * radius, y + 0.75 * radius), size=7, zorder=4)
