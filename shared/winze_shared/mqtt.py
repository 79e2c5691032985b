"""The MQTT connection that node and collector both use."""

import contextlib
import logging
import queue
import secrets
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from winze_shared.errors import WinzeError

DEFAULT_PORT = 1883
_INBOX_MESSAGES = 2000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """Read HOST, HOST:PORT or mqtt://HOST:PORT.

    >>> parse_address("mqtt://localhost")
    Address(host='localhost', port=1883)
    """
    with contextlib.suppress(ValueError):
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        plain = url.scheme == "mqtt" and url.path in ("", "/") and url.username is None
        if plain and url.hostname and url.hostname.encode("idna") and url.port != 0:
            return Address(url.hostname, url.port or DEFAULT_PORT)
    raise WinzeError(f"{text!r} is not a broker's address; write HOST or HOST:PORT.")


@dataclass(frozen=True)
class Delivery:
    topic: str
    payload: bytes


class Connection:
    """A connection that renews itself and its subscription, and hands messages to its owner.

    Everything travels at QoS 0 in a clean session. Delivery is settled end to end, by
    receipts and heartbeats, so a broker's acknowledgement would add nothing but a second,
    unbounded queue inside paho. For the same reason a full inbox may drop a message.
    """

    def __init__(
        self, address: Address, name: str, subscription: str, *, will: Delivery | None = None
    ) -> None:
        self.address = address
        self.session = 0
        """Counts subscriptions made. When it rises, what was in flight may have been lost."""
        self.ready = False
        self._complained = False
        self._subscription = subscription
        self._inbox: queue.Queue[Delivery] = queue.Queue(_INBOX_MESSAGES)
        plain = "".join(c for c in name if c.isascii() and c.isalnum())
        client = paho.Client(CallbackAPIVersion.VERSION2, f"winze{plain}{secrets.token_hex(4)}")
        client.reconnect_delay_set(1, 4)
        if will:
            client.will_set(will.topic, will.payload)
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._on_trouble("cannot be reached")
        client.on_disconnect = lambda *_: self._on_trouble("was lost")
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        self._client = client

    def __enter__(self) -> "Connection":
        self._client.connect_async(self.address.host, self.address.port, keepalive=20)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._complained = True
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Send a message if connected, and say whether it was handed to the network."""
        if not self.ready:
            return False
        return self._client.publish(topic, payload, retain=retain).rc == paho.MQTT_ERR_SUCCESS

    def receive(self, timeout_s: float, most: int = 200) -> list[Delivery]:
        """Return the messages that have come, waiting for the first up to `timeout_s`."""
        deliveries: list[Delivery] = []
        with contextlib.suppress(queue.Empty):
            deliveries.append(self._inbox.get(timeout=timeout_s))
            while len(deliveries) < most:
                deliveries.append(self._inbox.get_nowait())
        return deliveries

    # An exception in a callback would end paho's thread unnoticed, so these do next to nothing.

    def _on_connect(self, _c: Any, _u: Any, _f: Any, reason: ReasonCode, _p: Any) -> None:
        if reason.is_failure:
            self._on_trouble(f"refused the connection ({reason})")
        else:
            self._client.subscribe(self._subscription)

    def _on_subscribe(self, _c: Any, _u: Any, _m: int, reasons: list[ReasonCode], _p: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            log.error("The broker at %s forbids reading %s.", self.address, self._subscription)
            return
        self.ready, self._complained = True, False
        self.session += 1
        log.info("Connected to the broker at %s.", self.address)

    def _on_trouble(self, what: str) -> None:
        self.ready = False
        if not self._complained:
            self._complained = True
            log.warning("The broker at %s %s; trying again until it answers.", self.address, what)

    def _on_message(self, _c: Any, _u: Any, message: paho.MQTTMessage) -> None:
        with contextlib.suppress(queue.Full, UnicodeDecodeError):
            self._inbox.put_nowait(Delivery(message.topic, bytes(message.payload)))
