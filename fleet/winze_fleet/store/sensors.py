"""The sensor table. A station's rows with one `since_ns` are an epoch."""

from collections.abc import Sequence

from winze_fleet.records.inputs import Point, Sensor, by_epoch
from winze_fleet.store.database import Database
from winze_shared.times import LATEST_NS

_COLUMNS = """station, channel, easting, northing, elevation, azimuth, dip, natural_hz, damping,
    counts_per_m_s, surface, since_ns"""


def put_epoch(db: Database, sensors: Sequence[Sensor]) -> None:
    """Make these the rows of their station and epoch."""
    key = sensors[0].station, sensors[0].since_ns
    db.execute("DELETE FROM sensors WHERE station = ? AND since_ns = ?", key)
    for s in sensors:
        response = s.natural_hz, s.damping, s.counts_per_m_s
        db.execute(
            f"INSERT INTO sensors ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (s.station, s.channel, *s.position, s.azimuth, s.dip, *response, s.surface, s.since_ns),
        )


def every_row(db: Database) -> list[Sensor]:
    rows = db.execute(f"SELECT {_COLUMNS} FROM sensors ORDER BY station, since_ns, channel")
    return [
        Sensor(
            station=station,
            channel=channel,
            position=Point(*at),
            azimuth=azimuth,
            dip=dip,
            natural_hz=natural_hz,
            damping=damping,
            counts_per_m_s=gain,
            surface=None if surface is None else bool(surface),
            since_ns=since,
        )
        for station, channel, *at, azimuth, dip, natural_hz, damping, gain, surface, since in rows
    ]


def by_station(db: Database, at_ns: int = LATEST_NS) -> dict[str, list[Sensor]]:
    """Return each station's rows as they stood at a time; by default, its latest."""
    epochs = by_epoch(every_row(db))
    return {station: rows for (station, since_ns), rows in epochs.items() if since_ns <= at_ns}


def changes(db: Database) -> list[int]:
    """Return the times at which some station's epoch starts, in order."""
    return [at for (at,) in db.execute("SELECT DISTINCT since_ns FROM sensors ORDER BY 1")]
