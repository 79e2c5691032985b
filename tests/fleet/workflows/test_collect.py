"""The collector, against a stand-in for the connection. tests/system has real brokers."""

import sqlite3
import time

import msgspec
import pytest

from tests.commands import listed, winze
from tests.reports import report
from winze_fleet.store import nodes
from winze_fleet.workflows.collect import Collector
from winze_fleet.workflows.process import process
from winze_fleet.workflows.rollout import publish
from winze_fleet.workflows.site import open_site
from winze_shared import topics
from winze_shared.messages import (
    ChannelStatus,
    Clock,
    Receipt,
    Report,
    Rollout,
    Status,
    decode,
    encode,
)
from winze_shared.mqtt import Delivery
from winze_shared.packing import without_waveforms


class Bench:
    session = 1

    def __init__(self, site):
        self.site, self.inbox, self.receipts, self.rollouts = site, [], [], []
        self.collector = Collector(site.db, self)

    def receive(self, timeout_s):
        return [self.inbox.pop(0) for _ in list(self.inbox)]

    def publish(self, topic, payload, retain=False):
        if topic.endswith("receipt"):
            sequences = decode(payload, Receipt).sequences
            assert set(sequences) <= set(self.committed()), "a receipt came before the commit"
            self.receipts += sequences
        else:
            self.rollouts.append(decode(payload, Rollout).version)
        return True

    def send(self, *messages, kind="report"):
        for message in messages:
            payload = message if isinstance(message, bytes) else encode(message)
            self.inbox.append(Delivery(topics.up("G01", kind), payload))
        self.collector.turn(0)

    def committed(self):
        other = sqlite3.connect(self.site.folder / "winze.db")
        sequences = [row[0] for row in other.execute("SELECT sequence FROM reports ORDER BY 1")]
        other.close()
        return sequences


@pytest.fixture
def bench(empty_site):
    with open_site(empty_site) as opened:
        yield Bench(opened)


def test_a_repeat_is_receipted_again_and_stored_once(bench):
    bench.send(report(1), report(2), report(1))
    bench.send(report(2))
    assert (bench.committed(), bench.receipts) == ([1, 2], [1, 2, 1, 2])


def test_a_reused_key_with_other_content_is_not_lost(bench):
    bench.send(report(1), msgspec.structs.replace(report(5), sequence=1))
    assert bench.committed() == [1, 1]


def test_a_report_that_comes_again_without_its_waveforms_is_a_repeat(bench):
    shed = [
        msgspec.structs.replace(r, trigger=without_waveforms(r.trigger))
        for r in map(report, (1, 2))
    ]
    bench.send(report(1), *shed)
    assert (bench.committed(), bench.receipts) == ([1, 2], [1, 1, 2])


def test_bad_messages_are_recorded_get_no_receipt_and_stop_nothing(bench, caplog):
    good = report(2)
    torn = msgspec.structs.replace(good.trigger.windows[0], data=b"torn")
    damaged = msgspec.structs.replace(
        good, trigger=msgspec.structs.replace(good.trigger, windows=(torn,))
    )
    bench.send(b"\xc1junk", damaged, report(3, "G01"))
    bench.send(Status(), kind="status")
    assert (bench.committed(), bench.receipts) == ([3], [3])
    assert "malformed report" in caplog.text
    assert "samples of Z are damaged" in caplog.text
    assert listed(bench.site.folder, "nodes", "list")[0]["problems"] == [
        "2 of its messages were refused"
    ]


def test_refused_messages_cannot_fill_the_disk(bench, monkeypatch):
    monkeypatch.setattr(nodes, "REFUSED_KEPT", 5)
    bench.send(*[b"\xc1" * 200_000] * 9)
    kept = bench.site.db.execute("SELECT count(*), max(length(payload)) FROM refused_messages")
    assert kept.fetchone() == (5, 65_536)


def test_an_unknown_station_is_stored_and_named_once(bench, caplog):
    bench.send(report(1, "Z9"), report(2, "Z9"))
    assert bench.receipts == [1, 2]
    assert caplog.text.count("station Z9, which is not in the sensor table") == 1


def test_a_full_disk_gives_no_receipt_until_there_is_room(bench, caplog):
    bench.site.db.execute("PRAGMA max_page_count = 1")
    bench.send(*map(report, range(100)))
    assert (bench.committed(), bench.receipts) == ([], [])
    assert "disk is full" in caplog.text
    bench.site.db.execute("PRAGMA max_page_count = 100000")
    bench.send(report(7))
    assert bench.receipts == [7]


def test_settings_go_out_once_and_again_on_a_new_connection(bench):
    publish(bench.site)
    bench.send(Status(), kind="status")
    bench.send(Status(settings_version=1), kind="status")
    assert bench.rollouts == [1]
    bench.session += 1
    bench.send()
    assert bench.rollouts == [1, 1]


def test_a_last_will_keeps_what_the_node_last_said(bench):
    bench.send(Status(settings_version=4, backlog=9), Status(online=False), kind="status")
    (node,) = listed(bench.site.folder, "nodes", "list")
    assert (node["state"], node["settings_version"], node["backlog"]) == ("offline", 4, 9)


def test_a_node_that_stops_beating_is_silent(bench):
    bench.send(Status(interval_s=2), kind="status")
    assert listed(bench.site.folder, "nodes", "list")[0]["state"] == "online"
    bench.site.db.execute("UPDATE nodes SET heard_ns = heard_ns - 60e9")
    assert listed(bench.site.folder, "nodes", "list")[0]["state"] == "silent"


def test_reports_count_by_their_clocks_and_without_their_waveforms(bench, site):
    clocks = {"G01": Clock(source="unknown"), "G02": Clock(source="host", bound_s=0.003)}
    with open_site(site) as other:
        for (payload,) in other.db.execute("SELECT payload FROM reports").fetchall():
            one = decode(payload, Report)
            trigger = (
                without_waveforms(one.trigger) if one.trigger.station == "G03" else one.trigger
            )
            trigger = msgspec.structs.replace(trigger, clock=clocks.get(trigger.station))
            bench.send(msgspec.structs.replace(one, trigger=trigger))
    process(bench.site)
    event = listed(bench.site.folder, "events", "show", 1)
    bounds = {arrival["station"]: arrival["clock_bound_s"] for arrival in event["arrivals"]}
    assert bounds == {"G02": 0.003} | dict.fromkeys(f"G0{n}" for n in range(3, 9))
    assert {one["station"] for one in event["station_sizes"]} == set(bounds) - {"G03"}
    assert "1 of 7 stations shed their waveforms" in event["warnings"][0]
    assert "did not know the time" in winze("-C", bench.site.folder, "events", "list").err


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
