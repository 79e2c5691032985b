"""Settings for some nodes only."""

from winze_shared.settings import Section


class Group(Section, frozen=True, kw_only=True):
    """Settings that several nodes share."""


class Override(Section, frozen=True, kw_only=True):
    """Settings of one node."""


class Rollouts(Section, frozen=True, kw_only=True):
    """How a version is tried out."""
