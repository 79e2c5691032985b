"""One digitizer's thread: read, date, answer, and open the line again when it is lost."""

import logging
import threading
import time
from collections.abc import Callable

from winze_edge.clock.dating import USB_LATENCY_S, Dater
from winze_edge.clock.host import HostClock, HostTime
from winze_edge.digitizers.interface import Decoded
from winze_edge.health import Health
from winze_edge.inlet import Arrival, Inlet, PortState
from winze_edge.installation import Digitizer
from winze_edge.lines import Line, LineAbsentError
from winze_edge.lines.datagram import DatagramLine
from winze_edge.lines.serial import SerialLine
from winze_shared.errors import WinzeError

_REOPEN_S = 0.25
_LEAST_SILENCE_S = 5.0
_FIRST_SILENCE_S = 15.0

log = logging.getLogger(__name__)


class Port:
    """Touches neither the disk nor the broker, so that its answers and its times are prompt."""

    def __init__(
        self,
        digitizer: Digitizer,
        clock: HostClock,
        inlet: Inlet,
        health: Health,
        on_clock_needed: Callable[[], None] = lambda: None,
    ) -> None:
        self._digitizer = digitizer
        self._name = digitizer.port
        self._clock = clock
        self._inlet = inlet
        self._health = health
        self._on_clock_needed = on_clock_needed
        self._by_host = digitizer.clock == "host"
        """Whether the time of a read matters. Numbered samples show that it does."""
        self._unused_now = clock.now()
        # Decoder and dater outlive the line, to ask for what was sent while a cable was out.
        self._decoder = digitizer.protocol.decoder()
        self._baud: int | None = digitizer.baud
        self._hold_s = 0.0
        self._dater = self._new_dater()
        self._line: Line | None = None
        self._fault: str | None = None
        self._fastest_hz, self._longest = 0.0, 0
        self._past_bad_frames = self._lost_blocks = 0
        self._heard_s = time.monotonic()
        health.bad_frames[self._name] = 0

    def open(self) -> None:
        """Try once. A port that can never serve raises WinzeError; an absent one is a fault."""
        digitizer = self._digitizer
        try:
            if digitizer.protocol.datagrams:
                self._line = DatagramLine(self._name)
                log.info("Reading %s.", self._name)
            else:
                self._line = SerialLine(self._name, digitizer.baud)
                log.info("Reading %s at %d baud.", self._name, digitizer.baud)
        except LineAbsentError as error:
            self._note(str(error))
            return
        if (self._line.baud, self._line.hold_s) != (self._baud, self._hold_s):
            self._baud, self._hold_s = self._line.baud, self._line.hold_s
            self._dater = self._new_dater()
        self._heard_s = time.monotonic()
        self._note(None)

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
            self._line = None

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if self._inlet.full:
                self._await_room(stop)
            elif self._line is not None:
                self._exchange(self._line)
            else:
                try:
                    self.open()
                except WinzeError as error:
                    self._note(str(error))
                if self._line is None:
                    stop.wait(_REOPEN_S)
        self.receive(None)

    def receive(self, data: bytes | None) -> bytes:
        """Take what a read has just brought, and return the answer.

        An empty read is a pause of `IDLE_S`, and None is the end of the line.
        """
        now = self._clock.now() if self._by_host else None
        decoder = self._decoder
        try:
            if data:
                return self._hand_on(decoder.feed(data), now)
            return self._hand_on(decoder.finish() if data is None else decoder.idle(), now)
        except Exception:
            fault = f"The driver of {self._name} failed, and starts afresh; report the node's log."
            if fault != self._fault:
                log.exception("What came from %s could not be read.", self._name)
            self._past_bad_frames += decoder.bad_frames + 1
            self._decoder, self._dater = self._digitizer.protocol.decoder(), self._new_dater()
            self._lost_blocks = 0
            self._note(fault)
            return b""

    def _hand_on(self, decoded: Decoded, now: HostTime | None) -> bytes:
        self._health.bad_frames[self._name] = self._past_bad_frames + self._decoder.bad_frames
        if decoded.counted and now is None:
            now, self._by_host = self._clock.now(), True
            self._on_clock_needed()
        if decoded.traces or decoded.counted or decoded.locked is not None:
            for dated in self._dater.date(decoded, now or self._unused_now):
                if self._fault:
                    self._note(None)
                self._inlet.put(Arrival(self._name, dated.traces, dated.clock))
                for trace in dated.traces:
                    self._fastest_hz = max(self._fastest_hz, trace.rate_hz)
                    self._longest = max(self._longest, len(trace.samples))
                self._heard_s = time.monotonic()
        if self._decoder.lost_blocks != self._lost_blocks:
            self._lost_blocks = self._decoder.lost_blocks
            log.warning("Samples from %s are missing, and leave a gap.", self._name)
        return decoded.reply

    def _exchange(self, line: Line) -> None:
        try:
            if reply := self.receive(line.read()):
                line.write(reply)
        except OSError:
            self.close()
            self.receive(None)
            self._note(f"The port {self._name} was lost; check the digitizer's cable and power.")
            # A port that opens and fails at once must not take a whole core.
            time.sleep(_REOPEN_S)
            return
        if time.monotonic() - self._heard_s > self._silence_s() and self._fault is None:
            protocol = self._digitizer.protocol
            how = "to this address" if protocol.datagrams else f"at {self._digitizer.baud} baud"
            self._note(
                f"No samples are coming from {self._name}; check that the digitizer is on "
                f"and sends {protocol.name} {how}."
            )

    def _silence_s(self) -> float:
        if not self._fastest_hz:
            return _FIRST_SILENCE_S
        # Quiet ground compresses into blocks up to four times as long as those seen.
        block_s = min(self._digitizer.protocol.block_samples, 4 * self._longest) / self._fastest_hz
        return max(_LEAST_SILENCE_S, 1.5 * block_s)

    def _await_room(self, stop: threading.Event) -> None:
        """Leave the bytes with the digitizer, which may be able to send them again."""
        self._health.report_fault("signal chain", "The signal chain is minutes behind the port.")
        while self._inlet.full and not stop.wait(1):
            pass
        self._health.report_fault("signal chain", None)
        self._heard_s = time.monotonic()

    def _new_dater(self) -> Dater:
        latency_s = self._digitizer.latency_s
        latency_s = USB_LATENCY_S if latency_s is None else latency_s
        return Dater(
            trust=self._digitizer.clock, baud=self._baud, latency_s=latency_s, hold_s=self._hold_s
        )

    def _note(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            if fault:
                log.error("%s", fault)
            self._inlet.put(PortState(self._name, fault))
