"""Which station and channel each of a digitizer's streams belongs to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from winze_edge.digitizers.interface import WireProtocol
from winze_shared.errors import WinzeError
from winze_shared.names import check_name


@dataclass(frozen=True)
class Wiring:
    station: str
    mapped: Mapping[str, tuple[str, str]]
    channel_name: Callable[[str], str]

    @property
    def stations(self) -> set[str]:
        return {self.station, *(station for station, _ in self.mapped.values())}

    def place(self, stream: str) -> tuple[str, str]:
        """Return the stream's station and channel."""
        if stream in self.mapped:
            return self.mapped[stream]
        return self.station, check_name(self.channel_name(stream), "channel")


def parse_wiring(station: str, streams: Mapping[str, str], protocol: WireProtocol) -> Wiring:
    """Read the STATION.CHANNEL of each stream ID."""
    mapped: dict[str, tuple[str, str]] = {}
    for typed, target in streams.items():
        owner, _, channel = target.rpartition(".")
        if not (owner and channel):
            raise WinzeError(f"Stream {typed!r} goes to {target!r}; write that like G07.GPZ.")
        stream = protocol.stream_id(typed)
        place = check_name(owner, "station"), check_name(channel, "channel")
        if stream in mapped or place in mapped.values():
            raise WinzeError(f"{typed}={target} repeats a stream or a channel; give each once.")
        mapped[stream] = place
    return Wiring(check_name(station, "station"), mapped, protocol.channel_name)
