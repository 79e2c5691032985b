"""What a protocol gives the node and the emulator. None of it reads a port or a clock."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from winze_shared.trace import Trace

IDLE_S = 0.1
"""A pause this long is not part of a frame; USB adapters hold bytes back for 16 ms."""


@dataclass(frozen=True, slots=True)
class Decoded:
    traces: tuple[Trace, ...] = ()
    """In the digitizer's order. They have no station yet, and a stream ID for a channel."""
    reply: bytes = b""


class Decoder(Protocol):
    """The node's end of the line."""

    bad_frames: int
    lost_blocks: int

    def feed(self, data: bytes) -> Decoded:
        """Take the next bytes, cut anywhere."""

    def idle(self) -> Decoded:
        """Note that another `IDLE_S` has passed without a byte."""

    def finish(self) -> Decoded:
        """Give up what is held for the sake of order: no more bytes will come for now."""


class Sender(Protocol):
    """The digitizer's end of the line."""

    heard: bool
    """Whether the present listener has ever answered."""
    waiting: bool
    """Whether the last frame still wants an answer."""

    def due_ns(self) -> int | None:
        """Return the time of the recording at which the next frame is ready; None at the end."""

    def send(self) -> bytes:
        """Return the next frame."""

    def hear(self, data: bytes) -> None:
        """Take the listener's next bytes, cut anywhere."""

    def time_out(self) -> None:
        """Stop waiting for an answer."""

    def greet(self) -> None:
        """Start over with a new listener, from the first frame that was not acknowledged."""


@dataclass(frozen=True, kw_only=True)
class WireProtocol:
    name: str
    decoder: Callable[[], Decoder]
    stream_id: Callable[[str], str]
    """A stream ID as typed, in the decoder's spelling. Raises WinzeError if it cannot be one."""
    channel_name: Callable[[str], str]
    """A stream's own channel name, which ends in its component letter."""
    block_samples: int
    """The most samples of one stream that the digitizer gathers before it sends them."""

    sender: Callable[[Iterable[Trace]], Sender]
    """Takes int32 traces named by stream ID, whose rates and starts the protocol can carry."""
    name_streams: Callable[[Sequence[str]], list[str]]
    """A stream ID for each of a recording's channels."""
    start_step_ns: Mapping[float, int]
    """The rates that it carries, each with the step of the times at which a block may start."""
    times_ns: range
    answer_s: float
    """How long the digitizer waits for an answer."""
