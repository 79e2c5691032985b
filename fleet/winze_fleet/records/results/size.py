"""How large an event was."""

from msgspec import Struct

from winze_shared.messages import Phase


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
