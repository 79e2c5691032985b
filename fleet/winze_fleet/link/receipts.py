"""Receipts on the wire."""

from collections.abc import Iterable

from winze_shared import topics
from winze_shared.messages import Receipt, Report, encode
from winze_shared.mqtt import Connection


def send_receipts(connection: Connection, stored: Iterable[tuple[str, Report]]) -> None:
    """Tell each node which of its reports are committed."""
    sequences: dict[tuple[str, str], list[int]] = {}
    for node, report in stored:
        sequences.setdefault((node, report.epoch), []).append(report.sequence)
    for (node, epoch), numbers in sequences.items():
        receipt = Receipt(epoch=epoch, sequences=tuple(numbers))
        connection.publish(topics.down(node, "receipt"), encode(receipt))
