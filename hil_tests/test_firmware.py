"""The firmware under MicroPython, in real time, feeding a real node through a pseudo-terminal."""

import os
import tty

import numpy as np
import pytest

from tests.edge.listener import Listener
from tests.edge.signals import shaking
from tests.firmware.rig import command
from winze_shared.messages import Rollout, encode
from winze_shared.packing import unpack
from winze_shared.settings import NodeSettings

RATE_HZ = 1000
EVENT_S = 8


@pytest.fixture
def terminal():
    near, far = os.openpty()
    tty.setraw(far)
    yield near, os.ttyname(far)
    os.close(near)
    os.close(far)


def is_strong(report):
    """Tell the event from a chance trigger on the noise."""
    return unpack("G07", report.trigger.windows[0]).samples.max() > 10_000


def test_an_event_at_the_converter_reaches_the_fleet(processes, mosquitto, terminal, tmp_path):
    near, port = terminal
    # The converter plays these over and over.
    ground = {c: shaking(c, 12, [EVENT_S], rate_hz=RATE_HZ).samples for c in "ZNEX"}
    firmware = command(
        tmp_path,
        near,
        rows=np.column_stack(list(ground.values())).tolist(),
        settings={"RATE_HZ": RATE_HZ, "GAIN": 4},
        faults=[(1_000_000, "flipped bit", 1)],
        count=2**30 - EVENT_S * RATE_HZ,
        ticks_us=2**30 - EVENT_S * 10**6,
        duration_us=100 * 10**6,
        real_time=True,
    )
    with Listener(mosquitto.port) as fleet:
        fleet.send("settings", encode(Rollout(version=1, settings=NodeSettings())), retain=True)
        processes.node(
            *("run", "--station", "G07", "--protocol", "winze", "--port", port),
            *("--trust-clock", 0.001, "--broker", mosquitto.address, "--data", tmp_path / "data"),
        )
        fleet.status(lambda status: status.settings_version == 1, "the node")
        processes.start(*firmware, pass_fds=[near])
        trigger = fleet.until(lambda: list(filter(is_strong, fleet.reports)), "the event")[
            0
        ].trigger
        status = fleet.status(lambda status: status.bad_frames, "the converter's bad frame")

    assert status.bad_frames == 1
    assert trigger.clock.source == "host"
    assert trigger.clock.bound_s >= 0.001
    assert sorted(window.channel for window in trigger.windows) == ["GPE", "GPN", "GPZ"]
    for window in trigger.windows:
        trace, sent = unpack("G07", window), 4 * ground[window.channel[-1]]
        first = sent.argmax() - trace.samples.argmax()
        assert trace.samples.tolist() == sent[first : first + window.count].tolist()
        assert first + trace.index_of(trigger.onsets[0].time_ns) == pytest.approx(
            EVENT_S * RATE_HZ, abs=5
        )
