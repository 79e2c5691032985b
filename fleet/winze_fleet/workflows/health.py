"""The nodes as rows, from their last heartbeats."""

from collections.abc import Mapping, Sequence

import msgspec

from winze_fleet.records.inputs import Sensor
from winze_fleet.seismology.recording import is_stray
from winze_fleet.store import nodes, refusals, reports, rollouts, sensors
from winze_fleet.workflows.liveness import state
from winze_fleet.workflows.rows.row import Row
from winze_fleet.workflows.site import Site
from winze_shared.times import SECOND, format_time

_MOST_SKEW_S = 120
_CHANNEL_FLAGS = ("dead", "clipped", "throttled")
_CHANNEL_FIELDS = ("station", "channel", "rate_hz", "noise", "noise_frequency_hz", "noise_spectrum")


def node_rows(site: Site) -> list[Row]:
    counts, refused = reports.count_by_node(site.db), refusals.refused_by_node(site.db)
    known = sensors.by_station(site.db)
    rows = []
    for name, heard in nodes.statuses(site.db).items():
        status = heard.status
        latest_ns = max((channel.latest_ns for channel in status.channels), default=None)
        clocks = [channel.clock for channel in status.channels if channel.clock]
        clock = max(clocks, key=lambda one: one.doubt, default=None)
        rows.append(
            {
                "node": name,
                "state": state(heard),
                "last_contact": format_time(heard.heard_ns),
                "stations": sorted({channel.station for channel in status.channels}),
                "data_until": _time(latest_ns),
                "settings_version": status.settings_version,
                "wanted_version": rollouts.wanted_version(site.db, name),
                "reports": counts.get(name, 0),
                "backlog": status.backlog,
                "shed": status.shed,
                "lost": status.lost,
                "clock": clock and clock.source,
                "clock_bound_s": clock and clock.bound_s,
                "bad_frames": status.bad_frames,
                "gaps": status.gaps,
                "disk_free_bytes": status.disk_free_bytes,
                "temperature_c": status.temperature_c,
                "ring_since": _time(status.ring_start_ns),
                "channels": [
                    {field: fields[field] for field in _CHANNEL_FIELDS + _CHANNEL_FLAGS}
                    for fields in msgspec.json.decode(msgspec.json.encode(status.channels))
                ],
                "fault": status.fault,
                "problems": _problems(heard, known, refused.get(name, 0)),
            }
        )
    return rows


def unheard_stations(site: Site, rows: Sequence[Row]) -> list[str]:
    heard = {station for row in rows for station in (row["node"], *row["stations"])}
    return [station for station in sensors.by_station(site.db) if station not in heard]


def _problems(heard: nodes.Heard, known: Mapping[str, Sequence[Sensor]], refused: int) -> list[str]:
    status = heard.status
    problems = [status.fault] if status.fault else []
    for flag in _CHANNEL_FLAGS:
        if named := [f"{c.station} {c.channel}" for c in status.channels if getattr(c, flag)]:
            problems.append(f"{flag}: {', '.join(sorted(named))}")
    if status.channels and not status.fault:
        ahead_s = (max(c.latest_ns for c in status.channels) - heard.heard_ns) / SECOND
        if abs(ahead_s) > _MOST_SKEW_S:
            problems.append(f"its newest samples are dated {ahead_s:+.0f} s from the fleet's clock")
    if strays := [
        f"{c.station} {c.channel}"
        for c in status.channels
        if c.station in known and is_stray(c.channel, known[c.station])
    ]:
        problems.append(f"no sensor row matches {', '.join(sorted(strays))}")
    if status.lost:
        problems.append(f"{status.lost} reports were lost")
    if status.refusal:
        problems.append(f"refused settings: {status.refusal}")
    strangers = sorted({c.station for c in status.channels if c.station not in known})
    problems += [f"{station} is not in the sensor table" for station in strangers]
    return problems + ([f"{refused} of its messages were refused"] if refused else [])


def _time(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)
