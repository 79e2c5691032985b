"""Checking what nodes send."""

from collections.abc import Callable
from typing import NamedTuple

from winze_shared import topics
from winze_shared.errors import MessageError, WinzeError
from winze_shared.messages import Report, Status, decode
from winze_shared.mqtt import Delivery
from winze_shared.names import check_name
from winze_shared.packing import unpack


class Inbound(NamedTuple):
    node: str
    """From the topic, which a broker can guard. The payload has no say in it."""
    message: Report | Status | WinzeError
    delivery: Delivery


def is_for_collector(delivery: Delivery) -> bool:
    """An excerpt of a ring is for whoever asked for it."""
    return topics.split(delivery.topic)[1] != "excerpt"


def read(delivery: Delivery, bars: Callable[[str], str | None]) -> Inbound:
    """Return a checked message, or the error that refuses it."""
    node, kind = topics.split(delivery.topic)
    try:
        check_name(node, "node")
        if reason := bars(node):
            raise MessageError(reason)
        return Inbound(node, _message(kind, delivery.payload), delivery)
    except WinzeError as error:
        return Inbound(node, error, delivery)


def _message(kind: str, payload: bytes) -> Report | Status:
    if kind == "status":
        return decode(payload, Status)
    if kind != "report":
        raise MessageError(f"{kind[:64]!r} is not a kind of message that this version knows")
    report = decode(payload, Report)
    # The receipt lets the node delete its copy, so ours must be known to open.
    for window in report.trigger.windows:
        if window.data is not None:
            unpack(report.trigger.station, window)
    return report
