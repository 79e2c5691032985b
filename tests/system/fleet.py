"""A fleet of real processes: `serve`, and for each station a node on an emulated digitizer."""

import contextlib
import sqlite3

from tests.processes import free_port, wait_for
from winze_fleet import api


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path, timeout=30)) as db:
        return db.execute(sql).fetchall()


class Fleet:
    def __init__(self, processes, site, broker=None):
        self.processes, self.site = processes, site
        port = free_port()
        self.address = broker or f"127.0.0.1:{port}"
        self._flags = ("--broker", broker) if broker else ("--port", port)
        self.nodes, self.digitizers = {}, {}

    def serve(self):
        self.server = self.processes.winze("-C", self.site, "serve", *self._flags)

    def start_node(self, station):
        folder = self.site / station
        flags = "--port", folder.with_suffix(".tty"), "--data", folder, "--broker", self.address
        self.nodes[station] = self.processes.node("run", "--station", station, *flags)

    def start(self, stations):
        self.serve()
        for station in stations:
            self.start_node(station)
        wait_for(lambda: self.column("settings_version") == [1] * len(stations), "settings")

    def play(self, station, path, speed):
        link = (self.site / station).with_suffix(".tty")
        self.digitizers[station] = self.processes.node(
            "emulate", path, "--link", link, "--speed", speed
        )

    def column(self, field):
        return [node[field] for node in api.list_nodes(self.site)]

    def stored(self):
        return query(self.site / "winze.db", "SELECT count(*) FROM reports")[0][0]

    def outbox(self, station):
        """Return how many reports have ever reached a node's outbox, and how many are in it."""
        sql = "SELECT last_sequence, (SELECT count(*) FROM reports) FROM node"
        return query(self.site / station / "outbox.db", sql)[0]

    def finish(self):
        """Wait until the recordings have ended, and all of them is stored and processed."""
        for digitizer in self.digitizers.values():
            assert digitizer.wait(200) == 0
        wait_for(
            lambda: all("port" in (f or "") for f in self.column("fault")),
            "the nodes to lose their ports",
        )
        wait_for(lambda: not any(self.outbox(name)[1] for name in self.nodes), "empty outboxes")
        pending = "SELECT 1 FROM pending"
        wait_for(lambda: not query(self.site / "winze.db", pending), "processing", 200)
