"""How moment tensors are inverted."""

from winze_shared.settings import Section


class Inverting(Section, frozen=True, kw_only=True):
    """How moment tensors are inverted."""
