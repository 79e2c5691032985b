"""A UDP socket, seen from the digitizer's side."""

import contextlib
import socket
import time
from urllib.parse import urlsplit

from winze_shared.errors import WinzeError


class Datagrams:
    def __init__(self, address: str) -> None:
        host, port = _parse(address)
        try:
            family, kind, _, _, to = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        except (OSError, UnicodeError):
            raise WinzeError(f"The host {host!r} cannot be found; change --to.") from None
        # Left unconnected, so that a listener's absence is no error, as on the real device.
        self._socket = socket.socket(family, kind)
        self._to = to

    def __enter__(self) -> "Datagrams":
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def write(self, data: bytes) -> None:
        try:
            self._socket.sendto(data, self._to)
        except OSError as error:
            raise WinzeError(f"Cannot send there ({error.strerror}); change --to.") from None

    def read(self, timeout_s: float) -> bytes:
        time.sleep(timeout_s)
        return b""

    def unread(self) -> bool:
        return False


def _parse(address: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        url = urlsplit(f"//{address}")
        if url.hostname and url.port and url.netloc == address and url.username is None:
            return url.hostname, url.port
    raise WinzeError(f"--to {address!r} is not an address; write HOST:PORT, like 127.0.0.1:8888.")
