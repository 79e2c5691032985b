"""How long waveforms are kept."""

from winze_shared.settings import Section


class Retention(Section, frozen=True, kw_only=True):
    """How long waveforms are kept."""
