"""A shot or drop test at a known place."""

from msgspec import Struct

from winze_fleet.records.inputs import Blast, Point

EXACT_S = 0.001
"""A time that is written at least so finely is taken for the firing time itself."""


class Shot(Struct, frozen=True, kw_only=True):
    name: str
    position: Point
    time_ns: int | None = None
    resolution_s: float = 1.0
    error_s: float | None = None
    """The standard error of a time that is known exactly. Any other is solved for."""
    event_id: int | None = None
    group: str | None = None
    """The name under which its picks were imported."""

    @classmethod
    def of(cls, blast: Blast, position: Point) -> "Shot":
        """A register's time is never exact: the detonators' delays are not in it."""
        return cls(
            name=blast.name,
            position=position,
            time_ns=blast.time_ns,
            resolution_s=blast.resolution_s,
        )
