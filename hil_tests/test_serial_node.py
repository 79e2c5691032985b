"""Real `winze-node` processes, on emulated serial ports and a real broker."""

import os
import signal
import time

import pytest
import serial

from tests.edge.listener import Listener
from tests.edge.signals import SECOND, START_NS, joined, noise, shaking, write_mseed
from tests.processes import wait_for
from winze_edge.digitizers.gcf.receiver import GcfReceiver
from winze_shared.messages import Rollout, encode
from winze_shared.packing import unpack
from winze_shared.settings import NodeSettings, TriggerSettings


class Rig:
    def __init__(self, processes, mosquitto, folder):
        self.processes, self.broker, self.folder = processes, mosquitto.address, folder
        self.port = folder / "port"

    def emulate(self, traces, speed=0):
        path = write_mseed(self.folder / "recording.mseed", traces)
        emulator = self.processes.node("emulate", path, "--speed", speed, "--link", self.port)
        wait_for(self.port.exists, "the emulator's port")
        return emulator

    def run(self, data="data", port=None):
        options = "--port", port or self.port, "--broker", self.broker, "--data", self.folder / data
        return self.processes.node("run", *options, env=os.environ | {"WINZE_NODE_STATION": "G07"})


@pytest.fixture
def rig(processes, mosquitto, tmp_path):
    return Rig(processes, mosquitto, tmp_path)


@pytest.fixture
def fleet(mosquitto):
    with Listener(mosquitto.port) as listener:
        listener.send("settings", encode(Rollout(version=1, settings=NodeSettings())), retain=True)
        yield listener


def events_s(fleet):
    once = {(report.epoch, report.sequence): report.trigger for report in fleet.reports}
    return sorted(round((trigger.on_ns - START_NS) / SECOND) for trigger in once.values())


def faulty(text):
    return lambda status: text in (status.fault or "") and status.backlog == 0


def test_a_recording_reaches_the_fleet_from_a_port_that_comes_and_goes(rig, fleet):
    node = rig.run()
    fleet.status(faulty("cannot be opened"), "the missing port")
    traces = {c: shaking(f"EH{c}", 30.123, [8, 20, 30]) for c in "ENZ"}
    assert rig.emulate(traces.values()).wait(90) == 0
    assert not rig.port.is_symlink()
    status = fleet.status(lambda s: s.channels and faulty("port")(s), "the lost port")

    assert events_s(fleet) == [8, 20, 30]
    assert [c.latest_ns for c in status.channels] == [START_NS + 30_123_000_000] * 3
    assert (status.bad_frames, status.gaps, status.settings_version) == (0, 0, 1)
    for report in fleet.reports:
        assert len(report.trigger.windows) == 3
        for window in report.trigger.windows:
            first = (window.start_ns - START_NS) // 10**6
            sent = traces[window.channel[-1]].samples[first : first + window.count]
            assert unpack("G07", window).samples.tolist() == sent.tolist()

    deaf = NodeSettings(trigger=TriggerSettings(on=1e9))
    fleet.send("settings", encode(Rollout(version=2, settings=deaf)))
    fleet.status(lambda status: status.settings_version == 2, "the new settings")
    assert rig.emulate([shaking("EHZ", 45, [40])]).wait(90) == 0
    fleet.status(lambda s: START_NS + 45 * SECOND in [c.latest_ns for c in s.channels], "more data")
    node.send_signal(signal.SIGINT)
    fleet.status(lambda status: not status.online, "a farewell")
    assert node.wait(90) == 0
    assert events_s(fleet) == [8, 20, 30]


def test_a_killed_node_delivers_its_outbox_and_a_stopped_one_its_open_trigger(rig, fleet):
    # The far-off last samples keep the port open.
    late = noise("EHZ", 10, start_ns=START_NS + 10**6 * SECOND)
    rig.emulate([shaking("EHZ", 15, [8]), late], speed=50)
    fleet.receipting = lambda _: False
    node = rig.run()
    fleet.until(lambda: fleet.reports, "a report")
    for refused, said in (
        (rig.run(port="absent"), "Another node"),
        (rig.run("b"), "Another program"),
    ):
        assert refused.wait(90) == 2
        assert said in rig.processes.output(refused)
    node.kill()
    fleet.status(lambda status: not status.online, "the last will")

    rig.port = rig.folder / "second port"
    rig.emulate([shaking("EHZ", 22.25, [22]), late], speed=50)
    fleet.receipting = lambda _: True
    node = rig.run()
    end_ns = START_NS + 22_250_000_000
    fleet.status(lambda s: [c.latest_ns for c in s.channels] == [end_ns], "the last samples")
    node.terminate()
    assert fleet.status(lambda status: not status.online, "a farewell").backlog == 0
    assert node.wait(90) == 0
    assert events_s(fleet) == [8, 22]
    assert len({report.epoch for report in fleet.reports}) == 1


def test_a_node_from_a_file_goes_on_with_one_digitizer_when_the_other_is_gone(rig, fleet):
    config = rig.folder / "node.toml"
    tables = "".join(
        f'[[digitizer]]\nstation = "{station}"\nport = "{rig.folder / station}"\n'
        for station in ("G07", "G08")
    )
    config.write_text(f'format = 1\ndata = "data"\ntrust_clock_s = 0.01\n{tables}')
    node = rig.processes.node("run", "--config", config, "--broker", rig.broker)
    for station, event_s in ("G08", 8), ("G07", 12):
        rig.port = rig.folder / station
        assert rig.emulate([shaking("EHZ", 15, [event_s])]).wait(90) == 0
        fleet.until(lambda event_s=event_s: event_s in events_s(fleet), "its report")
    node.terminate()
    assert node.wait(90) == 0
    found = {(r.trigger.station, r.trigger.clock.source) for r in fleet.reports}
    assert (found, events_s(fleet)) == ({("G07", "digitizer"), ("G08", "digitizer")}, [8, 12])
    assert list(rig.folder.glob("data/ring/1/*"))


def test_silence_closes_an_open_trigger(rig, fleet):
    late = noise("EHZ", 10, start_ns=START_NS + 10**6 * SECOND)
    rig.emulate([shaking("EHZ", 8.25, [8]), late], speed=50)
    rig.run()
    fleet.status(faulty("No samples"), "the silence")
    assert events_s(fleet) == [8]


def test_the_emulator_loses_nothing_to_late_slow_careless_or_killed_listeners(rig):
    trace = noise("EHZ", 20_001, size=10**6)
    emulator, blocks = rig.emulate([trace]), []

    def listen(until, spoil=lambda data: data):
        receiver = GcfReceiver()
        with serial.Serial(str(rig.port), timeout=0.1) as line:
            while len(blocks) < until:
                data = spoil(line.read(line.in_waiting or 1))
                decoded = receiver.feed(data) if data else receiver.idle()
                blocks.extend(decoded.traces)
                line.write(decoded.reply)
                if decoded.traces and len(blocks) == 5:
                    time.sleep(0.5)
            if until < 81:
                line.read(100)  # Taken from the port and never acknowledged.
        return receiver

    time.sleep(0.4)
    listen(20)
    time.sleep(0.4)
    spoiled = []

    def drop_a_byte(data):
        if len(data) > 100 and len(blocks) in (30, 80) and len(blocks) not in spoiled:
            spoiled.append(len(blocks))
            return data[:50] + data[51:]
        return data

    assert listen(81, drop_a_byte).bad_frames >= 1
    assert emulator.wait(90) == 0
    assert joined(blocks) == [("EMU1Z0", START_NS, trace.samples.tolist())]


def test_the_emulator_ends_though_its_listener_stops_answering(rig):
    emulator, receiver = rig.emulate([noise("EHZ", 1000, size=10**6)]), GcfReceiver()
    blocks = []
    with serial.Serial(str(rig.port), timeout=0.1) as line:
        while len(blocks) < 4:
            decoded = receiver.feed(line.read(line.in_waiting or 1))
            line.write(b"" if blocks else decoded.reply)
            blocks += decoded.traces
        assert emulator.wait(90) == 0
    assert "not acknowledged" in rig.processes.output(emulator)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["emulate", "absent.mseed"], "absent.mseed: No such file"),
        (["emulate", "absent.mseed", "--speed", "nan"], "--speed"),
        (["emulate", "absent.mseed", "--protocol", "gfc"], "not a digitizer protocol"),
        (["run", "--station", "a/b", "--port", "absent"], "cannot name a station"),
        (["run", "--station", "G07", "--port", "absent", "--baud", "0"], "--baud"),
    ],
)
def test_a_mistake_gets_one_line(rig, arguments, said):
    settings = {"WINZE_NODE_BROKER": rig.broker, "XDG_STATE_HOME": str(rig.folder)}
    process = rig.processes.node(*arguments, env=os.environ | settings, cwd=rig.folder)
    assert process.wait(90) == 2
    (line,) = rig.processes.output(process).splitlines()
    assert said in line
