"""The site as rows with the public field names, for every face that lists or shows."""

from typing import Any, TypeAlias

import msgspec
import numpy as np

from winze_fleet.formats.georeference import to_geographic
from winze_fleet.formats.site_file import keys
from winze_fleet.records.results import Event, Mechanism, Size, Unmeasured
from winze_fleet.store import events, nodes, origins, pending, reports
from winze_fleet.workflows.blasts import graded_blasts
from winze_fleet.workflows.rollout import node_settings
from winze_fleet.workflows.site import Site
from winze_shared.errors import WinzeError
from winze_shared.times import format_time

Row: TypeAlias = dict[str, Any]

_SIZE_FIELDS = ("mw", "mw_error", "moment_nm", "energy_j", "corner_hz")
_PLACE_FIELDS = ("easting", "northing", "elevation")


def catalogue(site: Site) -> list[Event]:
    return events.between(site.db)


def find_event(site: Site, event_id: int) -> Event:
    event = events.by_id(site.db, event_id)
    if event is None:
        raise WinzeError(f"There is no event {event_id}; `winze events list` shows the ids.")
    return event


def event_rows(site: Site, listed: list[Event]) -> list[Row]:
    rows = [_event_row(event) for event in listed]
    if rows and site.settings.georeference:
        eastings, northings, _ = np.array([event.origin.position for event in listed]).T
        places = zip(*to_geographic(site.settings.georeference, eastings, northings), strict=True)
        for row, (latitude, longitude) in zip(rows, places, strict=True):
            row.update(latitude=round(float(latitude), 7), longitude=round(float(longitude), 7))
    return rows


def event_details(site: Site, event: Event) -> Row:
    """Return the event's row with its arrivals, each station's size, and its method."""
    (row,) = event_rows(site, [event])
    network = site.network()
    row["arrivals"] = [
        {
            "station": arrival.station,
            "phase": arrival.phase,
            "time": format_time(arrival.time_ns),
            "error_s": _figures(arrival.error_s),
            "clock_bound_s": _figures(arrival.clock_s),
            "residual_s": _figures(arrival.residual_s),
            "distance_m": round(network.distance_m(event.origin.position, arrival.station), 1),
            "polarity": arrival.polarity,
            "used": arrival.used,
        }
        for arrival in event.origin.arrivals
    ]
    row["station_sizes"] = [
        {"station": one.station, "phase": one.phase}
        | {"moment_nm": _figures(one.moment_nm), "energy_j": _figures(one.energy_j)}
        for one in (event.size.stations if isinstance(event.size, Size) else ())
    ]
    row["covariance_m2"] = np.reshape(event.origin.covariance_m2, (3, 3)).tolist()
    row["method"] = events.method(site.db, event.id)
    return row


def _event_row(event: Event) -> Row:
    origin, size, mechanism = event.origin, event.size, event.mechanism
    used = [arrival for arrival in origin.arrivals if arrival.used]
    return {
        "id": event.id,
        "time": format_time(origin.time_ns),
        **{name: round(value, 3) for name, value in origin.position._asdict().items()},
        "latitude": None,
        "longitude": None,
        "error_m": _figures(origin.error_m),
        "phases": len(used),
        "stations": len({arrival.station for arrival in used}),
        "rms_s": _figures(origin.rms_s),
        "kind": "blast" if event.blasts else "tremor",
        **{name: _figures(getattr(size, name, None)) for name in _SIZE_FIELDS},
        "mechanism": _mechanism_row(mechanism) if isinstance(mechanism, Mechanism) else None,
        "mirror": origin.mirror and {k: round(v, 3) for k, v in origin.mirror._asdict().items()},
        "blasts": list(event.blasts),
        "source": event.source,
        "label": event.label,
        "warnings": list(event.warnings),
        "size_reason": size.reason if isinstance(size, Unmeasured) else None,
        "mechanism_reason": mechanism.reason if isinstance(mechanism, Unmeasured) else None,
    }


def _mechanism_row(mechanism: Mechanism) -> Row:
    shares = ("iso_pct", "clvd_pct", "dc_pct")
    return {
        **{name: _figures(value) for name, value in mechanism.tensor._asdict().items()},
        **{name: round(getattr(mechanism, name), 2) for name in shares},
        "class": mechanism.name,
        "misfit": round(mechanism.misfit, 3),
        "error_deg": round(mechanism.error_deg, 1),
        "stations": mechanism.stations,
    }


def rejection_rows(site: Site) -> list[Row]:
    return [
        {"time": format_time(one.time_ns), "stations": one.stations}
        | {"source": source, "label": label, "reason": one.reason}
        for one, source, label in origins.rejections(site.db)
    ]


def blast_rows(site: Site) -> list[Row]:
    return [
        {
            "name": graded.blast.name,
            "time": format_time(graded.blast.time_ns),
            **dict(zip(_PLACE_FIELDS, graded.blast.position or (None,) * 3, strict=True)),
            "holes": graded.blast.holes,
            "event_id": graded.event_id,
            "charge_kg": graded.blast.charge_kg,
            "energy_j": _figures(graded.energy_j),
            "seismic_effect": _figures(graded.seismic_effect),
            "grade": graded.grade,
            "k_j_per_kg": graded.k_j_per_kg,
            "calibrated": graded.calibrated,
            "note": graded.note,
        }
        for graded in graded_blasts(site)
    ]


def setting_rows(site: Site) -> list[Row]:
    """Return every setting; one that follows from the network is shown as it works out."""
    search = msgspec.structs.replace(
        site.settings.search,
        margin_m=site.settings.search.margin_m or round(site.network().width_m),
    )
    picker = node_settings(site).picker
    tree = msgspec.structs.replace(site.settings, picker=picker, search=search)
    return [
        {
            "key": name,
            "value": _setting(tree, name),
            "meaning": key.meaning,
        }
        for name, key in keys().items()
        if name != "format"
    ]


def _setting(branch: object, name: str) -> object:
    for part in name.split("."):
        branch = getattr(branch, part, None)
    return branch


def is_pushed(site: Site) -> bool:
    rollout = nodes.latest_rollout(site.db)
    return rollout is None or rollout.settings == node_settings(site)


def is_processed(site: Site) -> bool:
    return pending.newest(site.db) is None


def unknown_stations(site: Site) -> list[str]:
    return reports.unknown_stations(site.db)


def left_out(site: Site) -> tuple[int, int]:
    """Return how many groups of picks gave no event, and how many reports have no known time."""
    return origins.count_rejections(site.db), reports.count_undated(site.db)


def event_count(site: Site) -> int:
    return events.count(site.db)


def _figures(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
