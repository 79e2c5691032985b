"""A blast with its grade."""

from msgspec import Struct

from winze_fleet.records.inputs import Blast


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
