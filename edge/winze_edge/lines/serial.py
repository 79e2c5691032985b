"""A serial port, 8N1 without flow control."""

import contextlib
import errno
import os
import select
import termios
from pathlib import Path

import serial

from winze_edge.digitizers.interface import IDLE_S
from winze_edge.lines import LineAbsentError
from winze_shared.errors import WinzeError

# Pseudo-terminals and native USB, on Linux and macOS, take any speed and ignore it.
_WITHOUT_SPEED = ("/dev/pts/", "/dev/ttyACM", "/dev/ttys", "/dev/cu.usbmodem", "/dev/tty.usbmodem")
_READ_BYTES = 65536
_ADAPTERS = Path("/sys/bus/usb-serial/devices")


def adapter_hold_s(device: str, adapters: Path = _ADAPTERS) -> float:
    """Return the latency timer of an FTDI adapter; 0 for a port that shows none."""
    try:
        return (
            int((adapters / Path(os.path.realpath(device)).name / "latency_timer").read_bytes())
            / 1000
        )
    except (OSError, ValueError):
        return 0.0


class SerialLine:
    def __init__(self, device: str, baud: int) -> None:
        try:
            self._port = serial.Serial(device, baud, exclusive=True)
        except (ValueError, OverflowError):
            raise WinzeError(f"{device} cannot run at {baud}; change --baud.") from None
        except (OSError, termios.error) as error:
            number = getattr(error, "errno", None)
            if number in (errno.EWOULDBLOCK, errno.EBUSY):
                raise WinzeError(
                    f"Another program is reading {device}; stop it or change --port."
                ) from None
            cause = os.strerror(number) if number else "not a serial port"
            mend = "the user's groups" if number == errno.EACCES else "the cable and --port"
            raise LineAbsentError(
                f"The port {device} cannot be opened ({cause}); check {mend}."
            ) from None
        with contextlib.suppress(ValueError, OSError, NotImplementedError):
            self._port.set_low_latency_mode(True)
        self.baud = None if os.path.realpath(device).startswith(_WITHOUT_SPEED) else baud
        self.hold_s = adapter_hold_s(device)
        self._descriptor = self._port.fileno()

    def read(self) -> bytes:
        # Fewer system calls than pyserial makes: after each, the thread waits for the GIL.
        if not select.select([self._descriptor], [], [], IDLE_S)[0]:
            return b""
        try:
            data = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise OSError(errno.ENODEV, "The port has hung up")
        return data

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._descriptor, data)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()
