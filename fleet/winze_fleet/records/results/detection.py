"""A place in the data that resembles a template."""

from msgspec import Struct

from winze_shared.messages import Phase


class ChannelMatch(Struct, frozen=True, kw_only=True):
    """How one live window of the template fits."""

    station: str
    channel: str
    phase: Phase | None
    correlation: float
    """At the beam's peak."""
    peak: float
    """At the channel's own nearest maximum, between samples."""
    lag_s: float | None
    """That maximum's time after the detection's: the repeat's travel time less the template's.

    None if the channel has no maximum nearby.
    """
    loudest_ns: int
    """When the template's largest swing falls in the repeat."""
    clipped: bool = False


class Detection(Struct, frozen=True, kw_only=True):
    template: str
    time_ns: int
    """The instant of the repeat that answers to the template's time."""
    correlation: float
    """The beam: the mean coefficient of the live channels."""
    scaled: float
    """The beam over its RMS on either side."""
    live: int
    ratio: float
    """The beam over the mean of each channel's nearest maximum."""
    slowness_s_km: float | None
    fk_power: float | None
    """Both None unless the live sensors form a compact array."""
    reason: str | None
    """Why it was rejected."""
    amplitude_ratio: float | None
    """Of the repeat to the template; None if every channel clipped or none gives one above 0."""
    mw: float | None
    """None without an amplitude ratio or the template's magnitude."""
    channels: tuple[ChannelMatch, ...] = ()
    better: str | None = None
    """The template that fits the same event better."""

    @property
    def accepted(self) -> bool:
        return self.reason is None
