"""When repeats are sought, beside how."""

from typing import Annotated

from msgspec import Meta

from winze_fleet.records.settings.scan import Scanning


class Repeats(Scanning, frozen=True, kw_only=True):
    automatic: Annotated[
        bool, Meta(description="Whether `serve` scans what is added to the site's archive")
    ] = False
