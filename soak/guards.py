"""What a node may not do, tried with spare identities while the fleet is at work."""

import contextlib
import dataclasses
import threading
import time

from tests.commands import listed
from tests.processes import wait_for
from tests.reports import report
from tests.system.fleet import query
from winze_shared import topics
from winze_shared.bundle import read_bundle
from winze_shared.messages import MAX_MESSAGE_BYTES, Status, encode
from winze_shared.mqtt import Connection

_QUIET_S = 1.5


def try_guards(rig, say):
    addresses = {name: read_bundle(path).address for name, path in rig.spares.items()}

    def stored(node):
        return query(rig.site / "winze.db", f"SELECT count(*) FROM reports WHERE node = '{node}'")

    def refused(words):
        return any(words in row["reason"] for row in listed(rig.site, "nodes", "refusals"))

    with contextlib.ExitStack() as stack:

        def connect(address, subscription):
            client = Connection(address, "soak", subscription, quiet=True).__enter__()
            stack.callback(threading.Thread(target=client.__exit__).start)
            return client

        spare = connect(addresses["spare"], topics.down("+", "+"))
        gone = connect(addresses["gone"], topics.down("gone", "+"))
        wait_for(lambda: spare.ready and gone.ready, "the spare nodes")

        # Messages of one client keep their order, so its own report marks the other as dealt with.
        for node in ("other", "spare"):
            spare.publish(topics.up(node, "report"), encode(report(1, node)))
        wait_for(lambda: stored("spare") == [(1,)], "the spare node's own report")
        say("A node cannot publish as another", stored("other") == [(0,)])

        spare.publish(topics.up("spare", "status"), encode(Status()))
        time.sleep(_QUIET_S)
        read = {delivery.topic for delivery in spare.receive(0, 10_000)}
        own = {topics.down("spare", "receipt"), topics.down("spare", "settings")}
        say("Subscribed to all nodes' settings, it reads only its own", read == own)
        spare.publish(topics.up("spare", "status"), encode(Status(online=False)))

        for what, payload, words in (
            ("A malformed", b"\xc1 no report", "malformed"),
            ("An oversized", bytes(MAX_MESSAGE_BYTES + 1), f"is over {MAX_MESSAGE_BYTES}"),
        ):
            began_s = time.monotonic()
            spare.publish(topics.up("spare", "report"), payload)
            wait_for(lambda words=words: refused(words), "the refusal")
            say(f"{what} message is recorded in {time.monotonic() - began_s:.2f} s", True)

        rig.winze("nodes", "revoke", "gone")
        wait_for(lambda: not gone.ready, "the revoked node to be cut off")
        nobody = dataclasses.replace(addresses["other"].login, identity=None, password=None)
        strangers = {
            "revoked": gone,
            "anonymous": connect(dataclasses.replace(addresses["other"], login=nobody), "#"),
            "unencrypted": connect(dataclasses.replace(addresses["other"], login=None), "#"),
        }
        time.sleep(2 * _QUIET_S)
        for name, client in strangers.items():
            say(f"A client that is {name} is refused", client.session == (client is gone))
