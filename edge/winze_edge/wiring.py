"""Which station and channel each of a digitizer's streams belongs to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from winze_edge.digitizers.interface import WireProtocol
from winze_shared.errors import WinzeError
from winze_shared.names import check_name


@dataclass(frozen=True)
class Wiring:
    station: str
    mapped: Mapping[str, tuple[str, str]]
    channel_name: Callable[[str], str]

    def place(self, stream: str) -> tuple[str, str]:
        """Return the stream's station and channel."""
        if stream in self.mapped:
            return self.mapped[stream]
        place = self.station, self.channel_name(stream)
        if place in self.mapped.values():
            raise WinzeError(f"--stream gives its name, {place[1]}, to another; change that one.")
        return place


def parse_wiring(station: str, streams: Sequence[str], protocol: WireProtocol) -> Wiring:
    """Read `--stream` options, each ID=STATION.CHANNEL."""
    mapped: dict[str, tuple[str, str]] = {}
    for text in streams:
        stream, _, target = text.partition("=")
        owner, _, channel = target.rpartition(".")
        if not (stream and owner and channel):
            raise WinzeError(f"--stream {text!r} is incomplete; write it like 6018Z2=G07.GPZ.")
        stream = protocol.stream_id(stream)
        place = check_name(owner, "station"), check_name(channel, "channel")
        if stream in mapped or place in mapped.values():
            raise WinzeError(f"--stream {text} repeats a stream or a channel; give each once.")
        mapped[stream] = place
    return Wiring(check_name(station, "station"), mapped, protocol.channel_name)
