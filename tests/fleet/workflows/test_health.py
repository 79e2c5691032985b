import time

from tests.commands import listed, winze
from winze_shared.messages import (
    ChannelStatus,
    Clock,
    Status,
)


def test_a_last_will_keeps_what_the_node_last_said(bench):
    bench.send(Status(settings_version=4, backlog=9), Status(online=False), kind="status")
    (node,) = listed(bench.site.folder, "nodes", "list")
    assert (node["state"], node["settings_version"], node["backlog"]) == ("offline", 4, 9)


def test_a_node_that_stops_beating_is_silent(bench):
    bench.send(Status(interval_s=2), kind="status")
    assert listed(bench.site.folder, "nodes", "list")[0]["state"] == "online"
    bench.site.db.execute("UPDATE nodes SET heard_ns = heard_ns - 60e9")
    assert listed(bench.site.folder, "nodes", "list")[0]["state"] == "silent"


def test_a_heartbeats_troubles_are_put_into_words(bench):
    def channel(name, **state):
        return ChannelStatus(
            station="G01", channel=name, rate_hz=100, latest_ns=time.time_ns(), **state
        )

    channels = (
        channel("Z", dead=True, clock=Clock(source="pulse", bound_s=1e-5)),
        channel("N", clipped=True, throttled=True, clock=Clock(source="host", bound_s=0.002)),
    )
    bench.send(Status(channels=channels, lost=3, temperature_c=41.5), kind="status")
    bench.send(b"for another", kind="excerpt")
    (node,) = listed(bench.site.folder, "nodes", "list")
    assert (node["clock"], node["clock_bound_s"], node["temperature_c"]) == ("host", 0.002, 41.5)
    assert node["problems"] == [
        "dead: G01 Z",
        "clipped: G01 N",
        "throttled: G01 N",
        "3 reports were lost",
    ]


def test_a_clock_far_from_the_fleets_and_a_channel_without_a_row_are_problems(bench):
    stray = ChannelStatus(
        station="G01", channel="GP1", rate_hz=100, latest_ns=time.time_ns() - 3600 * 10**9
    )
    bench.send(Status(channels=(stray,)), kind="status")
    clock, channel = winze("-C", bench.site.folder, "nodes", "list").out.splitlines()[2:]
    assert clock.startswith("G01: its newest samples are dated -36")
    assert channel == "G01: no sensor row matches G01 GP1"
