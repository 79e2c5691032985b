import threading
from dataclasses import replace

import msgspec
import pytest

from tests.edge.signals import SECOND, START_NS, converse, noise, shaking, trigger
from winze_edge import node, recorder, spool
from winze_edge.digitizers import find_protocol
from winze_edge.health import Health
from winze_edge.inlet import Inlet, PortState
from winze_edge.outbox import Outbox
from winze_edge.wiring import parse_wiring
from winze_shared.errors import WinzeError
from winze_shared.messages import Report, Rollout, decode, encode
from winze_shared.mqtt import Address
from winze_shared.settings import NodeSettings, TriggerSettings
from winze_shared.signal import chain

GCF = find_protocol("gcf")


def rollout(version, **trigger):
    return encode(
        Rollout(version=version, settings=NodeSettings(trigger=TriggerSettings(**trigger)))
    )


class Bench:
    """A recorder that is stepped by hand."""

    def __init__(self, outbox, streams=(), settings=True):
        self.outbox, self.inlet, self.health = outbox, Inlet(), Health()
        wiring = parse_wiring("G07", streams, GCF)
        self.recorder = recorder.Recorder(wiring, self.inlet, outbox, self.health)
        if settings:
            self.offer(rollout(1))

    def offer(self, payload):
        self.recorder.offer(payload)
        self.recorder.step(0)
        return self.health.status()

    def play(self, *traces):
        for block in converse(traces)[0]:
            self.inlet.put(block)
            self.recorder.step(0)

    def reports(self):
        return [decode(self.outbox.payload(e), Report) for e in self.outbox.after(0, 5000)]

    def events(self):
        triggers = [report.trigger for report in self.reports()]
        return sorted((t.station, round((t.on_ns - START_NS) / SECOND)) for t in triggers)


@pytest.fixture
def outbox(tmp_path):
    with Outbox(tmp_path) as opened:
        yield opened


def test_one_digitizer_serves_two_stations(outbox):
    bench = Bench(outbox, ["6018z4=L.2.GPZ"])
    bench.play(shaking("6018Z2", 20, [8]), shaking("6018N2", 20, [8]), shaking("6018Z4", 20, [12]))
    assert bench.events() == [("G07", 8), ("L.2", 12)]
    channels = [[window.channel for window in r.trigger.windows] for r in bench.reports()]
    assert channels == [["6018-2N", "6018-2Z"], ["GPZ"]]


@pytest.mark.parametrize(
    "streams", [["6018Z2"], ["6018Z2=G07"], ["60_8Z2=A.Z"], ["Z2=A/B.Z"], ["Z2=A.Z", "N2=A.Z"]]
)
def test_a_mistyped_stream_is_refused(streams):
    with pytest.raises(WinzeError):
        parse_wiring("G07", streams, GCF)


def test_a_trigger_still_open_is_kept_when_the_port_fails(outbox):
    bench = Bench(outbox)
    bench.play(shaking("6018Z2", 8.1, [8]))
    assert bench.events() == []
    bench.inlet.put(PortState("lost"))
    bench.recorder.step(0)
    assert (bench.events(), bench.health.status().fault) == ([("G07", 8)], "lost")


def test_a_new_node_holds_its_samples_for_the_first_settings(outbox):
    bench = Bench(outbox, settings=False)
    bench.play(shaking("6018Z2", 15, [8]))
    assert bench.health.channels == ()
    bench.offer(rollout(3))
    assert [report.settings_version for report in bench.reports()] == [3]
    restarted = Bench(outbox, settings=False)
    restarted.play(noise("6018Z2", 1000))
    assert (restarted.health.settings_version, len(restarted.health.channels)) == (3, 1)


def test_without_a_fleet_the_defaults_apply_after_the_wait(outbox, monkeypatch):
    monkeypatch.setattr(recorder, "SETTINGS_WAIT_S", 0)
    bench = Bench(outbox, settings=False)
    bench.play(shaking("6018Z2", 15, [8]))
    assert [report.settings_version for report in bench.reports()] == [0]


def test_new_settings_change_what_triggers(outbox):
    bench, trace = Bench(outbox), shaking("6018Z2", 30, [8, 22])
    bench.play(trace.between(0, START_NS + 15 * SECOND))
    assert bench.offer(rollout(2, on=1e9)).settings_version == 2
    bench.play(trace.between(START_NS + 15 * SECOND, trace.end_ns))
    assert bench.events() == [("G07", 8)]


@pytest.mark.parametrize(
    ("payload", "version"),
    [
        (b"\xc1", None),
        (msgspec.msgpack.encode({"version": 5, "settings": {"trigger": {"onn": 3}}}), 5),
        (msgspec.msgpack.encode({"version": 6, "settings": {"trigger": {"on": 2, "off": 5}}}), 6),
        (rollout(7, low_hz=200, on=1e9), 7),
    ],
    ids=["junk", "unknown key", "swapped levels", "too high for one station"],
)
def test_bad_settings_are_refused_and_every_station_keeps_the_old(outbox, payload, version):
    bench = Bench(outbox, ["SLOWZ0=G08.Z"])
    trace = shaking("6018Z2", 15, [8])
    bench.play(trace.between(0, START_NS + SECOND), noise("SLOWZ0", 200, rate_hz=100.0))
    status = bench.offer(payload)
    assert (status.settings_version, status.refused_version) == (1, version)
    assert status.refusal
    assert outbox.rollout().version == 1
    bench.play(trace.between(START_NS + SECOND, trace.end_ns))
    assert bench.events() == [("G07", 8)]
    assert bench.offer(rollout(8)).refusal is None


def test_first_settings_are_judged_by_the_samples_held(outbox):
    bench = Bench(outbox, settings=False)
    bench.play(noise("6018Z2", 200, rate_hz=100.0))
    assert bench.offer(rollout(1, low_hz=200)).refused_version == 1


def test_an_unusable_stream_is_reported_once_and_stops_no_other(outbox, caplog):
    bench = Bench(outbox)
    bench.play(shaking("6018Z2", 15, [8]), noise("6018Z6", 7, rate_hz=0.5))
    assert bench.events() == [("G07", 8)]
    assert "6018Z6" in bench.health.status().fault
    assert caplog.text.count("6018Z6") == 1


def test_a_failure_on_one_trigger_stops_no_later_one(outbox, monkeypatch, caplog):
    describe, calls = chain.describe, []

    def fail_once(*arguments):
        calls.append(1)
        return describe(*arguments) if len(calls) > 1 else 1 / 0

    monkeypatch.setattr(chain, "describe", fail_once)
    bench = Bench(outbox)
    bench.play(shaking("6018Z2", 30, [8, 22]))
    assert bench.events()[-1] == ("G07", 22)
    assert sum(record.levelname == "ERROR" for record in caplog.records) == 1


def test_a_full_disk_holds_triggers_and_the_channels_time_back(outbox):
    bench = Bench(outbox)
    outbox._db.execute("PRAGMA max_page_count = 3")
    bench.play(shaking("6018Z2", 15, [8]), shaking("6018N2", 15, [8]))
    status = bench.health.status()
    assert "full" in status.fault
    assert status.backlog == 1
    assert status.channels[0].latest_ns < START_NS + 15 * SECOND
    outbox._db.execute("PRAGMA max_page_count = 100000")
    bench.recorder.finish()
    status = bench.health.status()
    assert (bench.events(), status.fault, status.backlog) == ([("G07", 8)], None, 0)
    assert status.channels[0].latest_ns == START_NS + 15 * SECOND


def test_a_disk_that_stays_full_holds_a_bounded_number(outbox):
    held = spool.Spool(outbox, Health())
    outbox._db.execute("PRAGMA max_page_count = 3")
    held.add([trigger(0, 2000)] * 1200, 0)
    held.store()
    assert (len(held), held.shed) == (1000, 200)


def test_a_trigger_that_cannot_be_encoded_stops_no_other(outbox):
    held = spool.Spool(outbox, Health())
    held.add([msgspec.structs.replace(trigger(0), on_ns=object()), trigger(1)], 0)
    held.store()
    assert outbox.backlog == 1


def test_the_inlet_fills_and_empties():
    inlet = Inlet(capacity_samples=3000)
    inlet.put(*[replace(noise("Z", 1000), start_ns=n) for n in range(3)])
    assert inlet.full
    assert [trace.start_ns for trace in inlet.take(0)] == [0, 1, 2]
    assert not inlet.full


def test_a_dead_thread_stops_the_node(tmp_path, mosquitto, monkeypatch, caplog):
    monkeypatch.setattr(recorder.Recorder, "step", lambda *_: 1 / 0)
    setup = node.Installation(
        name="G07",
        device=str(tmp_path / "absent"),
        baud=115200,
        protocol=GCF,
        wiring=parse_wiring("G07", [], GCF),
        broker=Address("127.0.0.1", mosquitto.port),
        folder=tmp_path,
    )
    assert not node.run_node(setup, threading.Event())
    assert "recorder thread died" in caplog.text
