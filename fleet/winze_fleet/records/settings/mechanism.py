"""How moment tensors are inverted."""

from typing import Annotated

from msgspec import Meta

from winze_fleet.records.results.mechanism import Norm
from winze_shared.settings import Section, bounded


class Inverting(Section, frozen=True, kw_only=True):
    """How moment tensors are inverted."""

    norm: Annotated[Norm, Meta(description="l1, which resists a few bad amplitudes, or l2")] = "l1"
    s_waves: Annotated[bool, Meta(description="Use S amplitudes, unless P alone does better")] = (
        True
    )
    near_field: Annotated[bool, Meta(description="Model the near field as well as the far")] = True
    depth_range_m: (
        Annotated[
            float,
            bounded(0, 1e4, "Trial depths above and below; 0, none; unset, by distance and error"),
        ]
        | None
    ) = None
