"""Rules for alerts, and where they go."""

from winze_shared.settings import Section


class Alerts(Section, frozen=True, kw_only=True):
    """Rules for alerts, and where they go."""
