"""What is sought in the waveforms of the whole network."""

from typing import Annotated

from msgspec import Meta

from winze_shared.settings import Section, bounded


class Waveforms(Section, frozen=True, kw_only=True):
    """What is sought in the waveforms of the whole network."""

    repick: Annotated[
        bool, Meta(description="Pick again around an event's predicted arrivals, and relocate it")
    ] = True
    pick_chance: Annotated[
        float, bounded(1e-9, 0.05, "Greatest chance that noise alone gives such a pick")
    ] = 0.002
    stack: Annotated[
        bool, Meta(description="Seek weak events by stacking onset functions over the network")
    ] = True
    false_per_day: Annotated[
        float,
        bounded(1e-9, 1000, "Peaks a day that noise alone may lift over the stack's threshold"),
    ] = 0.1
