"""A running node: three threads, for the port, the recorder and the uplink."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from winze_edge.digitizers.interface import WireProtocol
from winze_edge.folder import claim
from winze_edge.health import Health
from winze_edge.inlet import Inlet
from winze_edge.outbox import Outbox
from winze_edge.port import Port
from winze_edge.recorder import Recorder
from winze_edge.uplink import Uplink
from winze_edge.wiring import Wiring
from winze_shared.errors import WinzeError
from winze_shared.mqtt import Address

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Installation:
    """What was decided when the node was put in place; the fleet sends the rest."""

    name: str
    device: str
    baud: int
    protocol: WireProtocol
    wiring: Wiring
    broker: Address
    folder: Path


def run_node(setup: Installation, stop: threading.Event) -> bool:
    """Run until `stop` is set or a thread dies, and say whether all went well."""
    health, inlet = Health(), Inlet()
    with (
        claim(setup.folder),
        Outbox(setup.folder) as outbox,
        Port(setup.device, setup.baud, setup.protocol, inlet, health) as port,
    ):
        log.info("Node %s has %d reports waiting in %s.", setup.name, outbox.backlog, outbox.path)
        recorder = Recorder(setup.wiring, inlet, outbox, health)
        uplink = Uplink(setup.broker, setup.name, outbox, health, recorder.offer)
        workers = [
            _Worker("port", port.run, stop),
            _Worker("recorder", recorder.run, stop),
            _Worker("uplink", uplink.run, stop),
        ]
        for worker in workers:
            worker.start()
        # A signal delivered to another thread is handled only when this one wakes.
        while not stop.wait(0.2):
            pass
        # In the order of the data, so that each finishes what the one before left.
        for worker in workers:
            worker.stop.set()
            worker.join()
        log.info("Stopped, with %d reports waiting.", outbox.backlog)
    return not any(worker.failed for worker in workers)


class _Worker(threading.Thread):
    def __init__(
        self, name: str, work: Callable[[threading.Event], None], stop_node: threading.Event
    ) -> None:
        super().__init__(name=name, daemon=True)
        self.stop = threading.Event()
        self.failed = True
        self._work = work
        self._stop_node = stop_node

    def run(self) -> None:
        try:
            self._work(self.stop)
            self.failed = False
        except WinzeError as error:
            log.critical("%s", error)
        except Exception:
            log.exception("The %s thread died, so the node stops.", self.name)
        finally:
            self._stop_node.set()
