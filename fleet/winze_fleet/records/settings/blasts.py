"""Matching and grading blasts."""

from typing import Annotated

from msgspec import Meta

from winze_shared.settings import Section, bounded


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
