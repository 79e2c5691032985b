"""How events are sized."""

from winze_shared.settings import Section


class Sizing(Section, frozen=True, kw_only=True):
    """How events are sized."""
