"""What is sought in the waveforms of the whole network."""

from winze_shared.settings import Section


class Waveforms(Section, frozen=True, kw_only=True):
    """What is sought in the waveforms of the whole network."""
