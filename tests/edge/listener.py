"""The fleet's end of MQTT, cut down to what a test of one node needs."""

from tests.processes import wait_for
from winze_shared import topics
from winze_shared.messages import Excerpt, Receipt, Report, Status, decode, encode
from winze_shared.mqtt import Address, Connection


class Listener:
    def __init__(self, port, node="G07"):
        self.node = node
        self.reports, self.statuses, self.excerpts = [], [], []
        self.receipting = lambda report: True
        self.connection = Connection(Address("127.0.0.1", port), "test", topics.ALL_UP)

    def __enter__(self):
        self.connection.__enter__()
        wait_for(lambda: self.connection.ready, "the broker")
        return self

    def __exit__(self, *_):
        self.connection.__exit__()

    def send(self, kind, payload, retain=False):
        self.connection.publish(topics.down(self.node, kind), payload, retain=retain)

    def receipt(self, epoch, *sequences):
        self.send("receipt", encode(Receipt(epoch=epoch, sequences=sequences)))

    def until(self, condition, what):
        def poll():
            for delivery in self.connection.receive(0):
                if topics.split(delivery.topic) == (self.node, "status"):
                    self.statuses.append(decode(delivery.payload, Status))
                elif topics.split(delivery.topic) == (self.node, "excerpt"):
                    self.excerpts.append(decode(delivery.payload, Excerpt))
                else:
                    self.reports.append(report := decode(delivery.payload, Report))
                    if self.receipting(report):
                        self.receipt(report.epoch, report.sequence)
            return condition()

        return wait_for(poll, what)

    def status(self, condition, what):
        """Wait for a status that meets the condition, and forget it and those before it."""
        found = self.until(lambda: [s for s in self.statuses if condition(s)], what)[0]
        del self.statuses[: self.statuses.index(found) + 1]
        return found
