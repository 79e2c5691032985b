"""The node's end of GCF: acknowledge each block, and ask again for what went missing."""

from winze_edge.digitizers.gcf import blocks
from winze_edge.digitizers.gcf.frames import SEQUENCES, Frame, Scanner
from winze_edge.digitizers.interface import Decoded
from winze_shared.trace import Trace

MAX_NAKS = 6
_IDLES_PER_NAK = 5
_NOTHING = Decoded()


class GcfReceiver:
    """Hands on each block once and in order, by go-back-N.

    Blocks that arrive beyond a missing one are held, so that a digitizer which cannot go
    back costs only the missing block.
    """

    def __init__(self) -> None:
        self.bad_frames = 0
        self.lost_blocks = 0
        self._scanner = Scanner()
        self._last: Frame | None = None
        """The newest frame handed on. A NAK borrows its stream ID, which is known to be sound."""
        self._passed: dict[int, bytes] = {}
        self._held: dict[int, tuple[Frame, Trace | None]] = {}
        self._suspect: Frame | None = None
        self._unsound = 0
        self._naks = 0
        self._idles = 0

    def feed(self, data: bytes) -> Decoded:
        self._idles = 0
        found = self._scanner.scan(data)
        return self._answer(found, ask=False) if found else _NOTHING

    def idle(self) -> Decoded:
        found = self._scanner.scan(b"", final=True)
        wanting = self._scanner.damaged or bool(self._held) or self._naks > 0
        ask = wanting and self._idles % _IDLES_PER_NAK == 0
        self._scanner.damaged = False
        self._idles += 1
        return self._answer(found, ask=ask)

    def finish(self) -> Decoded:
        traces = self._answer(self._scanner.scan(b"", final=True), ask=False).traces
        return Decoded((*traces, *self._give_up()))

    def _answer(self, found: list[Frame | None], *, ask: bool) -> Decoded:
        traces: list[Trace] = []
        reply = b""
        for frame in found:
            if frame is not None and self._accept(frame, traces):
                reply += frame.ack()
                ask = False
            else:
                ask = True
        # One NAK at most for each read: the digitizer has had no chance to answer a second.
        if ask and self._last is not None:
            if self._naks < MAX_NAKS:
                self._naks += 1
                reply += self._last.nak(self._expected())
            elif self._held:
                traces += self._give_up()
                reply += self._last.ack()
        self.bad_frames = self._scanner.bad_frames + self._unsound
        return Decoded(tuple(traces), reply)

    def _accept(self, frame: Frame, traces: list[Trace]) -> bool:
        """Add to `traces` what this frame releases, and say whether to acknowledge it."""
        if self._passed.get(frame.sequence) == frame.block:
            return True
        try:
            trace = blocks.decode(frame.block)
        except blocks.BlockError:
            # Two errors can cancel in the checksum. The same bytes twice were sent that way.
            if frame != self._suspect:
                self._suspect = frame
                self._unsound += 1
                return False
            trace = None
            self.lost_blocks += 1
        if self._last is not None and frame.sequence != self._expected():
            if not self._held:
                self._naks = 0  # Those spent on noise say nothing about going back.
            self._held[frame.sequence] = frame, trace
            return False
        traces += self._pass(frame, trace)
        while self._expected() in self._held:
            traces += self._pass(*self._held.pop(self._expected()))
        # The digitizer has gone back, so the rest will come again.
        self._held.clear()
        return True

    def _give_up(self) -> list[Trace]:
        expected, traces = self._expected(), []
        if self._held:
            self._passed.clear()  # The digitizer may have started its count anew.
        for sequence in sorted(self._held, key=lambda s: (s - expected) % SEQUENCES):
            self.lost_blocks += (sequence - self._expected()) % SEQUENCES
            traces += self._pass(*self._held.pop(sequence))
        return traces

    def _pass(self, frame: Frame, trace: Trace | None) -> list[Trace]:
        self._last, self._naks = frame, 0
        self._passed[frame.sequence] = frame.block
        return [trace] if trace else []

    def _expected(self) -> int:
        return (self._last.sequence + 1) % SEQUENCES if self._last else 0
