"""Where events are sought, and what makes one."""

from typing import Annotated

from winze_shared.settings import Section, bounded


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
