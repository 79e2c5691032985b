"""What the fleet works out. A value that could not be measured is None, beside a reason."""

from typing import Literal, NamedTuple

from msgspec import Struct

from winze_fleet.records.inputs import Blast, Point
from winze_shared.messages import Phase

Source = Literal["grouped", "picks", "waveforms"]
"""Where an origin's picks came from: a person's file with events named, one without, or nodes."""

PREFERENCE: tuple[Source, ...] = ("grouped", "picks", "waveforms")


class Arrival(Struct, frozen=True, kw_only=True):
    """A pick as an origin uses it."""

    station: str
    phase: Phase
    time_ns: int
    error_s: float
    """The picker's own error, without the clock's."""
    clock_s: float | None = None
    polarity: Literal[-1, 1] | None
    residual_s: float
    """Observed less predicted."""
    used: bool
    """False for a pick that fits too badly to count."""


class Origin(Struct, frozen=True, kw_only=True):
    time_ns: int
    position: Point
    covariance_m2: tuple[float, ...]
    """Three by three, row by row: easting, northing, elevation."""
    error_m: float
    """The longest half-axis of the 90% ellipsoid, plus the way to the mirror if there is one."""
    rms_s: float
    velocity_error: float
    """The fraction of a travel time by which the residuals say the uniform rock is off."""
    mirror: Point | None
    """A second place that fits the picks about as well."""
    arrivals: tuple[Arrival, ...]
    warnings: tuple[str, ...] = ()

    @property
    def first_ns(self) -> int:
        return min(arrival.time_ns for arrival in self.arrivals)


class Rejection(Struct, frozen=True, kw_only=True):
    """A group of picks that gave no event."""

    time_ns: int
    stations: int
    reason: str


class StationSize(Struct, frozen=True, kw_only=True):
    """What one phase at one station says, before any allowance for the radiation pattern."""

    station: str
    phase: Phase
    distance_m: float
    moment_nm: float
    energy_j: float
    frequency_hz: tuple[float, ...]
    spectrum_nm: tuple[float, ...]
    """The source spectrum, in the bands that stand above the noise."""


class Size(Struct, frozen=True, kw_only=True):
    moment_nm: float
    mw: float
    mw_error: float
    """One standard error, from the scatter between stations, the location and the model."""
    corner_hz: float | None
    energy_j: float | None
    stations: tuple[StationSize, ...]
    warnings: tuple[str, ...] = ()


class Tensor(NamedTuple):
    """A moment tensor on north, east and down, in N m."""

    m_nn: float
    m_ee: float
    m_dd: float
    m_ne: float
    m_nd: float
    m_ed: float


class Mechanism(Struct, frozen=True, kw_only=True):
    tensor: Tensor
    iso_pct: float
    clvd_pct: float
    dc_pct: float
    name: str
    """Its class: NO, RE, SS, EXPL, IMPL, or a mixture such as NO/IMPL."""
    misfit: float
    """The size of the residuals over the size of the data."""
    error_deg: float
    """The standard error of the tensor's direction, from leaving out each station in turn."""
    stations: int


class Unmeasured(Struct, frozen=True):
    reason: str
    alarming: bool = False
    """Whether the reason must be shown as a warning, lest the gap be read as a small event."""


class Event(Struct, frozen=True, kw_only=True):
    id: int
    source: Source
    label: str | None
    """Its name in a person's file of picks."""
    origin: Origin
    size: Size | Unmeasured
    mechanism: Mechanism | Unmeasured
    blasts: tuple[str, ...]
    """The register's entries that were matched to it."""

    @property
    def warnings(self) -> tuple[str, ...]:
        if isinstance(self.size, Size):
            return self.origin.warnings + self.size.warnings
        return self.origin.warnings + ((self.size.reason,) if self.size.alarming else ())


class GradedBlast(Struct, frozen=True, kw_only=True):
    blast: Blast
    event_id: int | None
    energy_j: float | None
    seismic_effect: float | None
    grade: str | None
    k_j_per_kg: float
    calibrated: bool
    """Whether K is the site's own."""
    note: str | None
    """Why it has no event or no grade, or what to bear in mind about its grade."""
