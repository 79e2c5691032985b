"""The streams of a digitizer whose inputs are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

from winze_shared.errors import WinzeError


@dataclass(frozen=True)
class Inputs:
    streams: tuple[str, ...]
    """In the digitizer's order. Each ends in its component, and is its own channel name."""

    def stream_id(self, text: str) -> str:
        if text.upper() not in self.streams:
            known = ", ".join(self.streams)
            raise WinzeError(f"{text!r} is not a stream of this digitizer; choose from {known}.")
        return text.upper()

    def name_streams(self, channels: Sequence[str]) -> list[str]:
        """Give each channel the input of its name, else one of its component, else any.

        >>> Inputs(("1Z", "1N", "1E", "2Z")).name_streams(["GP1", "GPE", "GPZ"])
        ['1N', '1E', '1Z']
        """
        if len(channels) > len(self.streams):
            raise WinzeError(f"This digitizer has {len(self.streams)} inputs; play fewer channels.")
        given: dict[str, str] = {}
        for ending in (slice(-3, None), slice(-1, None), slice(0)):
            for channel in channels:
                for stream in self.streams:
                    free = channel not in given and stream not in given.values()
                    if free and stream[ending] == channel[ending].upper():
                        given[channel] = stream
        return [given[channel] for channel in channels]
