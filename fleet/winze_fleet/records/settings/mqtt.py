"""The secured broker."""

from winze_shared.settings import Section


class Mqtt(Section, frozen=True, kw_only=True):
    """The secured broker."""
