"""The sensor table. A station's rows with one `since_ns` are an epoch."""

from collections.abc import Sequence

from winze_fleet.records.inputs import Point, Sensor, by_epoch
from winze_fleet.store.database import Database
from winze_shared.times import LATEST_NS

_FIELDS = tuple(name for name in Sensor.__struct_fields__ if name != "position")
_COLUMNS = ", ".join((*Point._fields, *_FIELDS))


def put_epoch(db: Database, sensors: Sequence[Sensor]) -> None:
    """Make these the rows of their station and epoch."""
    key = sensors[0].station, sensors[0].since_ns
    db.execute("DELETE FROM sensors WHERE station = ? AND since_ns = ?", key)
    db.executemany(
        f"INSERT INTO sensors ({_COLUMNS}) VALUES (?, ?, ?{', ?' * len(_FIELDS)})",
        [(*sensor.position, *(getattr(sensor, name) for name in _FIELDS)) for sensor in sensors],
    )


def every_row(db: Database) -> list[Sensor]:
    sensors = []
    for row in db.execute(f"SELECT {_COLUMNS} FROM sensors ORDER BY station, since_ns, channel"):
        fields = dict(zip(_FIELDS, row[3:], strict=True))
        fields["surface"] = None if fields["surface"] is None else bool(fields["surface"])
        sensors.append(Sensor(position=Point(*row[:3]), **fields))
    return sensors


def by_station(db: Database, at_ns: int = LATEST_NS) -> dict[str, list[Sensor]]:
    """Return each station's rows as they stood at a time; by default, its latest."""
    epochs = by_epoch(every_row(db))
    return {station: rows for (station, since_ns), rows in epochs.items() if since_ns <= at_ns}


def changes(db: Database) -> list[int]:
    """Return the times at which some station's epoch starts, in order."""
    return [at for (at,) in db.execute("SELECT DISTINCT since_ns FROM sensors ORDER BY 1")]
