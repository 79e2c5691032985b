"""How an event was placed among its neighbours."""

from msgspec import Struct


class Relocation(Struct, frozen=True, kw_only=True):
    cluster: int
    """The least id among the events that were solved together."""
    error_m: float
    """The longest half-axis of the 90% ellipsoid, relative to the cluster's centroid."""
    shift_m: float
    neighbours: int
    links: int
    """The differential times that it kept."""
    rms_s: float
    """Of those."""
