"""Nodes that are not one digitizer on one serial line."""

import socket

import numpy as np
import pytest

from hil_tests import checks
from hil_tests.fleet import Fleet, windows
from hil_tests.player import Player
from hil_tests.rig import HOST_BOUND_S, LATENCY_S


@pytest.fixture
def fleet(mosquitto):
    with Fleet(mosquitto.port) as listener:
        listener.roll_out()
        yield listener


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def dated_reports(fleet, station):
    reports = {r.sequence: r for r in fleet.reports if r.trigger.station == station}.values()
    return [report for report in reports if report.trigger.clock.source != "unknown"]


def assert_whole_and_on_time(fleet, station, player):
    fleet.until(lambda: dated_reports(fleet, station), f"an event at {station}")
    reports, truth = dated_reports(fleet, station), player.truth()
    ring = [record for record in fleet.ring() if record.trace.station == station]
    found = checks.numbers_by_channel(truth, ring)
    assert len(found) == 3
    for numbers in found:
        assert np.array_equal(np.sort(numbers), range(len(numbers)))
    assert any(truth.ground.events_s(windows(report)[0]) for report in reports)
    checks.assert_reports_are_on_time(truth, reports)
    checks.assert_ring_is_on_time(truth, ring, [report.trigger.clock for report in reports])
    return {report.trigger.clock.source for report in reports}


def test_a_shakes_datacast_reaches_the_ring_and_the_fleet(processes, mosquitto, fleet, tmp_path):
    address = f"127.0.0.1:{free_udp_port()}"
    processes.node(
        *("run", "--station", "G07", "--protocol", "shake", "--port", f"udp://{address}"),
        *(
            "--broker",
            mosquitto.address,
            "--trust-clock",
            HOST_BOUND_S,
            "--data",
            tmp_path / "data",
        ),
    )
    fleet.next_status(lambda status: status.settings_version, "the node")
    player = Player(processes, tmp_path, "shake", rate_hz=100.0, to=address)
    player.start(speed=8)
    assert assert_whole_and_on_time(fleet, "G07", player) == {"digitizer"}
    status = fleet.next_status(lambda status: status.channels, "a heartbeat")
    assert (status.bad_frames, status.gaps, status.fault) == (0, 0, None)


def test_two_different_digitizers_keep_their_own_samples_and_clocks(
    processes, mosquitto, fleet, tmp_path
):
    gcf, earthdata = (Player(processes, tmp_path, name) for name in ("gcf", "earthdata"))
    config = tmp_path / "node.toml"
    config.write_text(f"""
        format = 1
        data = "data"

        [[digitizer]]
        station = "G07"
        port = "{gcf.port}"

        [[digitizer]]
        station = "G08"
        port = "{earthdata.port}"
        protocol = "earthdata"
        clock = "host"
        latency_s = {LATENCY_S}
    """)
    options = "--broker", mosquitto.address, "--trust-clock", HOST_BOUND_S
    processes.node("run", "--config", config, *options)
    fleet.next_status(lambda status: status.settings_version, "the node")
    gcf.start()
    earthdata.start()
    assert assert_whole_and_on_time(fleet, "G07", gcf) == {"digitizer"}
    assert assert_whole_and_on_time(fleet, "G08", earthdata) == {"host"}
    fleet.next_status(lambda status: status.fault is None, "a status without a fault")
