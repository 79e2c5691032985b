"""The serial port: read, answer, and open it again when it is lost."""

import contextlib
import errno
import logging
import os
import termios
import threading
import time

import serial

from winze_edge.digitizers.interface import IDLE_S, Decoded, WireProtocol
from winze_edge.health import Health
from winze_edge.inlet import Inlet, PortState
from winze_shared.errors import WinzeError

_REOPEN_S = 0.25
_LEAST_SILENCE_S = 5.0
_FIRST_SILENCE_S = 15.0

log = logging.getLogger(__name__)


class Port:
    """Touches neither the disk nor the network, so that its answers are always prompt."""

    def __init__(
        self, device: str, baud: int, protocol: WireProtocol, inlet: Inlet, health: Health
    ) -> None:
        self._device = device
        self._baud = baud
        self._protocol = protocol
        self._inlet = inlet
        self._health = health
        # The decoder outlives the port, to ask for what was sent while a cable was out.
        self._decoder = protocol.decoder()
        self._line: serial.Serial | None = None
        self._fault: str | None = None
        self._fastest_hz = 0.0
        self._lost_blocks = 0
        self._heard_s = time.monotonic()

    def __enter__(self) -> "Port":
        """Make a first attempt, in which a port that can never serve is an error."""
        self._open()
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if self._inlet.full:
                self._await_room(stop)
            elif self._line is not None:
                self._exchange(self._line)
            elif not stop.wait(_REOPEN_S):
                try:
                    self._open()
                except WinzeError as error:
                    self._note(str(error))
        self._hand_on(self._decoder.finish())

    def receive(self, data: bytes) -> bytes:
        """Take what one read brought, which is nothing after `IDLE_S`, and return the answer."""
        return self._hand_on(self._decoder.feed(data) if data else self._decoder.idle())

    def _hand_on(self, decoded: Decoded) -> bytes:
        self._health.bad_frames = self._decoder.bad_frames
        if decoded.traces:
            self._note(None)
            self._inlet.put(*decoded.traces)
            self._fastest_hz = max(self._fastest_hz, *(t.rate_hz for t in decoded.traces))
            self._heard_s = time.monotonic()
        if self._decoder.lost_blocks != self._lost_blocks:
            self._lost_blocks = self._decoder.lost_blocks
            log.warning("The digitizer did not repeat what was missing; the samples have a gap.")
        return decoded.reply

    def _exchange(self, line: serial.Serial) -> None:
        data = b""
        try:
            data = line.read(1)
            data += line.read(line.in_waiting)
            reply, data = self.receive(data), b""
            if reply:
                with contextlib.suppress(serial.SerialTimeoutException):
                    line.write(reply)
        except OSError:
            self._close()
            self._hand_on(self._decoder.feed(data))
            self._hand_on(self._decoder.finish())
            self._note(f"The port {self._device} was lost; check the digitizer's cable and power.")
            return
        if time.monotonic() - self._heard_s > self._silence_s():
            self._note(
                f"No samples are coming from {self._device}; check that the digitizer is on "
                f"and sends {self._protocol.name} at {self._baud} baud."
            )

    def _silence_s(self) -> float:
        if not self._fastest_hz:
            return _FIRST_SILENCE_S
        return max(_LEAST_SILENCE_S, 1.5 * self._protocol.block_samples / self._fastest_hz)

    def _await_room(self, stop: threading.Event) -> None:
        """Leave the bytes with the digitizer, which may be able to send them again."""
        self._health.report_fault("signal chain", "The signal chain is minutes behind the port.")
        while self._inlet.full and not stop.wait(1):
            pass
        self._health.report_fault("signal chain", None)
        self._heard_s = time.monotonic()

    def _open(self) -> None:
        try:
            self._line = serial.Serial(
                self._device, self._baud, timeout=IDLE_S, write_timeout=IDLE_S, exclusive=True
            )
        except (ValueError, OverflowError):
            raise WinzeError(f"{self._device} cannot run at {self._baud}; change --baud.") from None
        except (OSError, termios.error) as error:
            number = getattr(error, "errno", None)
            if number in (errno.EWOULDBLOCK, errno.EBUSY):
                raise WinzeError(
                    f"Another program is reading {self._device}; stop it or change --port."
                ) from None
            cause = os.strerror(number) if number else "not a serial port"
            mend = "the user's groups" if number == errno.EACCES else "the cable and --port"
            self._note(f"The port {self._device} cannot be opened ({cause}); check {mend}.")
            return
        log.info("Reading %s at %d baud.", self._device, self._baud)
        self._heard_s = time.monotonic()
        self._note(None)

    def _close(self) -> None:
        if self._line is not None:
            with contextlib.suppress(OSError):
                self._line.close()
            self._line = None

    def _note(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            if fault:
                log.error("%s", fault)
            self._inlet.put(PortState(fault))
