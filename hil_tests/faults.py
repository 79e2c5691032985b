"""The faults, in the order in which a rig suffers them. Each returns what the node called it."""

import resource
import time


def start(rig):
    rig.fleet.roll_out()
    rig.start_node()
    rig.start_digitizer()


def flipped_bytes(rig):
    # Bits that make no digit of a digit, and that cannot cancel in a checksum.
    for bits in 0x40, 0x80:
        rig.relay.flip(bits)
        time.sleep(0.3)


def stall(rig):
    with rig.relay.stalled():
        return rig.await_fault("No samples are coming")


def dropped_bytes(rig):
    rig.relay.drop()
    time.sleep(0.3)
    with rig.relay.losing():
        time.sleep(0.5)


def unplugging(rig):
    with rig.relay.unplugged():
        fault = rig.await_fault("The port")
        time.sleep(1.5)
    return fault


def digitizer_restart(rig):
    rig.relay.disconnect()
    rig.player.kill()
    rig.start_digitizer()


def node_kill(rig):
    """Kill it with a report in its outbox, if there are events to make one."""
    fleet, seen = rig.fleet, len(rig.fleet.reports)
    fleet.receipting = lambda _: False
    if rig.player:
        fleet.until(lambda: fleet.reports[seen:], "a report to leave without a receipt")
    with rig.relay.losing():
        rig.node.kill()
        rig.node.wait()
        fleet.next_status(lambda status: not status.online, "the last will")
        fleet.receipting = lambda _: True
        rig.start_node()


def full_disk(rig):
    """Let no file of the node's be written, until a trigger has had to wait in memory."""
    limits = resource.prlimit(rig.node.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(rig.node.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        rig.fleet.roll_out()  # Something to store, even if the ground is still.
        fault = rig.await_fault("outbox")
        if rig.player:
            backlog = rig.fleet.statuses[-1].backlog
            rig.await_status(lambda status: status.backlog > backlog, "a trigger to hold")
    finally:
        resource.prlimit(rig.node.pid, resource.RLIMIT_FSIZE, limits)
    return fault


FAULTS = {
    fault.__name__: fault
    for fault in (
        start,
        flipped_bytes,
        stall,
        dropped_bytes,
        unplugging,
        digitizer_restart,
        node_kill,
        full_disk,
    )
}
