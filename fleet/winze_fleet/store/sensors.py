"""The sensor table."""

from collections.abc import Iterable

from winze_fleet.records.inputs import Point, Sensor
from winze_fleet.store.database import Database

_COLUMNS = """station, channel, easting, northing, elevation, azimuth, dip, natural_hz, damping,
    counts_per_m_s, surface"""


def put_station(db: Database, station: str, sensors: Iterable[Sensor]) -> None:
    """Make these the station's rows."""
    db.execute("DELETE FROM sensors WHERE station = ?", [station])
    for s in sensors:
        response = s.natural_hz, s.damping, s.counts_per_m_s
        db.execute(
            f"INSERT INTO sensors ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (s.station, s.channel, *s.position, s.azimuth, s.dip, *response, s.surface),
        )


def by_station(db: Database) -> dict[str, list[Sensor]]:
    stations: dict[str, list[Sensor]] = {}
    for row in db.execute(f"SELECT {_COLUMNS} FROM sensors ORDER BY station, channel"):
        station, channel, *position, azimuth, dip, natural_hz, damping, gain, surface = row
        stations.setdefault(station, []).append(
            Sensor(
                station=station,
                channel=channel,
                position=Point(*position),
                azimuth=azimuth,
                dip=dip,
                natural_hz=natural_hz,
                damping=damping,
                counts_per_m_s=gain,
                surface=None if surface is None else bool(surface),
            )
        )
    return stations
