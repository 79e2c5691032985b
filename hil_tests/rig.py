"""A digitizer, the relay, a node and a broker."""

import contextlib
from dataclasses import dataclass

from hil_tests.fleet import Fleet, windows
from hil_tests.player import Player
from hil_tests.relay import Relay
from tests.processes import Mosquitto, Processes
from winze_edge.digitizers import find_protocol

HOST_BOUND_S = 0.0001
LATENCY_S = 0.002
"""The relay's as well as the line's."""


@dataclass(frozen=True)
class Target:
    protocol: str
    port: str | None = None
    """A real digitizer's; None for the emulator."""
    baud: int | None = None
    rate_hz: float | None = None


class Rig:
    def __init__(self, target, folder):
        self.target, self.folder = target, folder
        self.player = self.node = None

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self.processes = stack.enter_context(Processes(self.folder / "logs"))
            self._broker = Mosquitto(self.processes).start()
            self.fleet = stack.enter_context(Fleet(self._broker.port))
            self.relay = stack.enter_context(Relay(self.folder / "port"))
            if self.target.port is None:
                self.player = Player(self.processes, self.folder, self.target.protocol)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start_node(self):
        rate_hz = self.player.rate_option if self.player else self.target.rate_hz
        self.node = self.processes.node(
            *("run", "--station", "G07", "--port", self.relay.link),
            *("--protocol", self.target.protocol, *(("--rate", rate_hz) if rate_hz else ())),
            *("--broker", self._broker.address, "--data", self.folder / "data"),
            *("--trust-clock", HOST_BOUND_S, "--latency", LATENCY_S),
        )
        self.await_status(lambda status: status.online and status.settings_version, "the node")

    def start_digitizer(self):
        if self.player:
            self.player.start()
        baud = self.target.baud or find_protocol(self.target.protocol).baud
        self.relay.connect(self.target.port or self.player.port, baud)

    def await_status(self, condition, what):
        def met(status):
            assert self.node.poll() is None, f"the node ended with {self.node.returncode}"
            return condition(status)

        return self.fleet.next_status(met, what)

    def await_fault(self, words):
        return self.await_status(lambda s: words in (s.fault or ""), f"the fault {words!r}").fault

    def await_recovery(self):
        """Wait for samples that were taken after now, and a status with nothing wrong."""
        if self.player:
            after_s, ground = self.player.reached_s(), self.player.ground

            def is_new(report):
                known = report.trigger.clock.source != "unknown"
                return known and max(ground.events_s(windows(report)[0]), default=0) > after_s

            self.fleet.until(lambda: any(map(is_new, self.fleet.reports[-4:])), "the next event")
            self.await_status(_is_well, "a status without a fault")
        else:
            ends_ns = {
                c.channel: c.latest_ns for c in self.await_status(_is_well, "samples").channels
            }

            def has_moved_on(status):
                return all(c.latest_ns > ends_ns.get(c.channel, 0) for c in status.channels)

            self.await_status(lambda s: _is_well(s) and has_moved_on(s), "more samples")


def _is_well(status):
    return status.online and status.channels and status.fault is None
