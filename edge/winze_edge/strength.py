"""Which of two triggers is the more worth keeping."""

from winze_shared.messages import Trigger


def strength(trigger: Trigger) -> float:
    """Return the best signal-to-noise ratio of its onsets; without any, 0."""
    return max((onset.snr for onset in trigger.onsets), default=0.0)


def has_waveforms(trigger: Trigger) -> bool:
    return any(window.data is not None for window in trigger.windows)
