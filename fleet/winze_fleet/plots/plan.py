"""The catalogue in plan and in section."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from winze_fleet.plots.beachball import draw_beachball
from winze_fleet.plots.page import COLOURS, literal, save
from winze_fleet.records.results.event import Event
from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.size import Size
from winze_fleet.workflows import catalogue
from winze_fleet.workflows.site import Site
from winze_shared.arrays import Floats

_MOST_BEACHBALLS = 150


def plot_plan(site: Site, path: Path) -> None:
    """Draw the largest events that have a mechanism as beachballs, and the rest as dots."""
    network, events = site.network(), catalogue.listed(site)
    stations = np.array(list(network.places.values())) + network.centre
    places = np.array([event.origin.position for event in events]).reshape(-1, 3)
    everything = np.vstack([stations, places])
    pad_m = 0.08 * max(np.ptp(everything, axis=0).max(), 1)
    low, high = everything.min(axis=0) - pad_m, everything.max(axis=0) + pad_m

    largest = np.argsort(-_scales(events))[:_MOST_BEACHBALLS].tolist()
    balls = [index for index in largest if isinstance(events[index].mechanism, Mechanism)]

    figure = Figure(figsize=(9, 12), layout="constrained")
    plan, section = figure.subplots(2, 1, sharex=True, height_ratios=(high - low)[1:])
    for axes, up, label in ((plan, 1, "Northing (m)"), (section, 2, "Elevation (m)")):
        axes.plot(stations[:, 0], stations[:, up], "v", color="0.25", markersize=7)
        for name, place in zip(network.places, stations[:, [0, up]], strict=True):
            axes.annotate(
                literal(name), place, (5, 3), textcoords="offset points", size=7, color="0.35"
            )
        _draw_dots(axes, events, places, up, balls if axes is plan else [])
        axes.set_ylabel(label)
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.ticklabel_format(style="plain", useOffset=False)
    _draw_largest(plan, events, largest, pad_m / 5)
    plan.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    section.set(ylim=(low[2], high[2]), aspect="equal", xlabel="Easting (m)")
    plan.set_title(f"{len(events)} events in plan, sized by Mw. Beachballs: lower hemisphere")
    section.set_title("Looking north. Bars: 90% error")
    keys = [
        Line2D([], [], linestyle="", marker="o", color=COLOURS[k], label=k)
        for k in dict.fromkeys(["tremor", "blast", *(event.kind for event in events)])
    ]
    keys.append(Line2D([], [], linestyle="", marker="v", color="0.25", label="station"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    save(figure, path)


def _colour(event: Event) -> str:
    return COLOURS[event.kind]


def _scales(events: list[Event]) -> Floats:
    """Return each event's size on the page, from 0.5 to 1.6. One too large to size is largest."""
    mws = np.array([e.size.mw if isinstance(e.size, Size) else np.nan for e in events])
    known = mws[np.isfinite(mws)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    unsized = [0.5 if isinstance(e.size, Size) or not e.size.alarming else 1.6 for e in events]
    return np.where(np.isfinite(mws), 0.6 + (mws - low) / max(high - low, 1), unsized)


def _draw_dots(axes: Axes, events: list[Event], places: Floats, up: int, balls: list[int]) -> None:
    if events:
        areas = (15 * _scales(events)) ** 2
        areas[balls] = 0
        variances = np.array([event.origin.covariance_m2 for event in events])[:, ::4]
        errors = 2.5 * np.sqrt(variances)
        x, y = places[:, 0], places[:, up]
        axes.errorbar(x, y, errors[:, up], errors[:, 0], fmt="none", color="0.6", linewidth=0.7)
        axes.scatter(
            x,
            y,
            s=areas,
            c=[_colour(e) for e in events],
            alpha=0.6,
            linewidths=0,
            zorder=2.5,
        )


def _draw_largest(axes: Axes, events: list[Event], largest: list[int], radius_m: float) -> None:
    """Number the largest events, and draw those that have a mechanism as beachballs."""
    scales = _scales(events)
    for rank, index in enumerate(largest):
        event, radius = events[index], radius_m * scales[index]
        x, y, _ = event.origin.position
        if isinstance(event.mechanism, Mechanism):
            zorder = 3 + rank / 1000
            draw_beachball(axes, event.mechanism.tensor, (x, y), radius, _colour(event), zorder)
        label = literal(" ".join([str(event.id), *event.blasts]))
        axes.annotate(label, (x + 0.75 * radius, y + 0.75 * radius), size=7, zorder=4)
