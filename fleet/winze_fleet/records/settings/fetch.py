"""Waveforms that `serve` asks of nodes that did not send them."""

from typing import Annotated

from winze_shared.settings import Section, bounded


class Fetching(Section, frozen=True, kw_only=True):
    stations: Annotated[
        int, bounded(0, 1000, "Nearest quiet stations asked for each event's waveforms")
    ] = 24
    unlocated_stations: Annotated[
        int, bounded(0, 1000, "The same for a group of picks that gave no event")
    ] = 8
