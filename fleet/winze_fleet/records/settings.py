"""Everything in `site.toml`, as one typed tree."""

from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta

from winze_shared.messages import Phase
from winze_shared.settings import PickerSettings, Section, TriggerSettings, bounded

FORMAT = 1


class Rock(Section, frozen=True, kw_only=True):
    vp: Annotated[float, bounded(200, 15_000, "P velocity, m/s")]
    vs: Annotated[float, bounded(100, 10_000, "S velocity, m/s")]
    density: Annotated[float, bounded(500, 10_000, "Density, kg/m3")] = 2700.0
    qp: Annotated[float, bounded(5, 1e6, "Quality factor of P")] = 200.0
    qs: Annotated[float, bounded(5, 1e6, "Quality factor of S")] = 100.0
    velocity_error: Annotated[
        float, bounded(1e-4, 0.3, "Least standard error of a velocity, as a fraction of it")
    ] = 0.005

    def __post_init__(self) -> None:
        # Below the root of 4/3 the bulk modulus would be negative.
        if self.vp < 1.155 * self.vs:
            raise ValueError(f"vp ({self.vp:g}) must be at least 1.155 times vs ({self.vs:g})")

    def speed_and_quality(self, phase: Phase) -> tuple[float, float]:
        return (self.vp, self.qp) if phase == "P" else (self.vs, self.qs)


class Georeference(Section, frozen=True, kw_only=True):
    """The centre of the transverse Mercator projection that serves as the mine grid."""

    latitude: Annotated[float, bounded(-90, 90, "Latitude of the grid's origin, WGS 84")]
    longitude: Annotated[float, bounded(-180, 180, "Longitude of the grid's origin")]


class Search(Section, frozen=True, kw_only=True):
    top: Annotated[float, bounded(-2e4, 2e4, "Elevation above which nothing is located")] | None = (
        None
    )
    margin_m: (
        Annotated[float, bounded(1, 1e6, "Reach beyond the sensors; unset, the network's width")]
        | None
    ) = None
    min_stations: Annotated[int, bounded(3, 1000, "Fewest stations that make an event")] = 4
    min_evidence: Annotated[
        float, bounded(0, 1000, "Log of the odds against chance that an event must reach")
    ] = 6.0


class Grading(Section, frozen=True, kw_only=True):
    k_j_per_kg: (
        Annotated[float, bounded(1e-6, 1e7, "The site's own K; unset, 59.23 and uncalibrated")]
        | None
    ) = None
    limits: Annotated[
        tuple[float, float, float, float],
        Meta(description="Seismic effects from which the four upper grades start"),
    ] = (1.4, 2.3, 3.5, 5.9)
    match_s: Annotated[float, bounded(0, 3600, "How far a register's time may be off")] = 5.0
    match_m: Annotated[float, bounded(1, 1e5, "How far a blast's event may lie from it")] = 100.0

    def __post_init__(self) -> None:
        a, b, c, d = self.limits
        if not 0 < a < b < c < d < 1e12:
            raise ValueError("blasts.limits must be four rising, positive numbers")


class SiteSettings(Section, frozen=True, kw_only=True):
    format: int
    timezone: Annotated[str, Meta(description="Zone of times written without one")] = "UTC"
    broker: (
        Annotated[str, Meta(description="HOST:PORT of the MQTT broker; unset, an embedded one")]
        | None
    ) = None
    rock: Rock
    georeference: Georeference | None = None
    search: Search = Search()
    blasts: Grading = Grading()
    trigger: TriggerSettings = TriggerSettings()
    picker: PickerSettings = PickerSettings()

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{self.timezone!r} is not a timezone like Europe/Warsaw") from None
