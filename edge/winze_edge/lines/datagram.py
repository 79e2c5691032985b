"""A UDP port that listens to one sender."""

import contextlib
import errno
import logging
import socket
import time
from urllib.parse import urlsplit

from winze_edge.digitizers.interface import IDLE_S
from winze_edge.lines import LineAbsentError
from winze_shared.errors import WinzeError

SENDER_SILENCE_S = 5.0
_DATAGRAM_BYTES = 65536

log = logging.getLogger(__name__)


def parse_udp(text: str) -> tuple[str, int]:
    """Read udp://HOST:PORT. There is no default host, so nothing listens widely by accident.

    >>> parse_udp("udp://127.0.0.1:8888")
    ('127.0.0.1', 8888)
    """
    with contextlib.suppress(ValueError):
        url = urlsplit(text)
        plain = url.scheme == "udp" and not (url.path or url.query or url.username)
        if plain and url.hostname and url.hostname.encode("idna") and url.port:
            return url.hostname, url.port
    raise WinzeError(
        f"{text!r} is not a UDP port; write udp://HOST:PORT, with this node's own address as HOST."
    )


class DatagramLine:
    """Takes datagrams from the first host that sends, until that host falls silent."""

    baud: int | None = None
    hold_s = 0.0

    def __init__(self, url: str) -> None:
        self._url = url
        self._sender: tuple[str, int] | None = None
        self._heard_s = 0.0
        self._complained = False
        try:
            family, kind, _, _, address = socket.getaddrinfo(
                *parse_udp(url), type=socket.SOCK_DGRAM
            )[0]
            with contextlib.ExitStack() as unless_bound:
                self._socket = unless_bound.enter_context(socket.socket(family, kind))
                self._socket.bind(address)
                unless_bound.pop_all()
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise WinzeError(
                    f"Another program is reading {url}; stop it or change --port."
                ) from None
            raise LineAbsentError(
                f"The port {url} cannot be opened ({error.strerror}); "
                "check that its host is an address of this node."
            ) from None
        self._socket.settimeout(IDLE_S)

    def read(self) -> bytes:
        deadline_s = time.monotonic() + IDLE_S
        with contextlib.suppress(TimeoutError):
            while time.monotonic() < deadline_s:
                data, sender = self._socket.recvfrom(_DATAGRAM_BYTES)
                if data and self._accepts(sender):
                    return data
        return b""

    def write(self, data: bytes) -> None:
        if self._sender:
            with contextlib.suppress(OSError):
                self._socket.sendto(data, self._sender)

    def close(self) -> None:
        self._socket.close()

    def _accepts(self, sender: tuple[str, int]) -> bool:
        # By host alone: a sender may use a new port for each channel or datagram.
        now_s = time.monotonic()
        if self._sender is None or sender[0] != self._sender[0]:
            if self._sender and now_s < self._heard_s + SENDER_SILENCE_S:
                if not self._complained:
                    self._complained = True
                    log.warning("%s also sends to %s, and is ignored.", sender[0], self._url)
                return False
            self._complained = False
            log.info("Listening to %s on %s.", sender[0], self._url)
        self._sender, self._heard_s = sender, now_s
        return True
