"""`winze-node doctor` as a process, on pseudo-terminals and a real broker."""

import json
import os
import select
import subprocess
import sys
import termios
import threading
import tty

import pytest

from tests.edge.listener import Listener
from tests.edge.signals import frames_of, noise, write_mseed
from tests.processes import free_port, listening, wait_for


@pytest.fixture
def doctor(tmp_path):
    def run(*options, path=os.environ["PATH"]):
        command = (
            sys.executable,
            "-m",
            "winze_edge",
            "doctor",
            "--data",
            tmp_path / "data",
            *options,
        )
        return subprocess.run(
            [str(part) for part in command],
            capture_output=True,
            text=True,
            timeout=120,
            env=os.environ | {"PATH": path},
        )

    return run


def problems(result):
    findings = json.loads(result.stdout)
    return {f["check"]: f"{f['found']} {f['mend']}" for f in findings if f["level"] == "problem"}


def test_a_sound_node_passes(doctor, processes, mosquitto, tmp_path):
    recording = write_mseed(tmp_path / "quiet.mseed", [noise(f"EH{c}", 60_000) for c in "ZNE"])
    processes.node("emulate", recording, "--link", tmp_path / "port")
    wait_for((tmp_path / "port").exists, "the emulator's port")
    (config := tmp_path / "node.toml").write_text(
        f'format = 1\nbroker = "{mosquitto.address}"\ntrust_clock_s = 0.001\n'
        f'[[digitizer]]\nstation = "G07"\nport = "{tmp_path}/port"\nclock = "host"\n'
    )
    result = doctor("--config", config, "--listen", 2.9)
    assert result.returncode == 0, result.stdout + result.stderr
    assert [line.split()[1] for line in result.stdout.splitlines()] == [
        *("port", "protocol", "errors", "speed", "geophone", "geophone", "geophone"),
        *("clock", "clock", "disk", "broker"),
    ]
    assert not (tmp_path / "data").exists()


def test_the_right_baud_rate_is_found_without_a_byte_being_sent(doctor, mosquitto):
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    frame, stop = frames_of([noise("6018Z2", 250, size=50)])[0], threading.Event()

    def digitize():
        while not stop.wait(0.05):
            right = termios.tcgetattr(far)[4] == termios.B19200
            if select.select([], [near], [], 0)[1]:
                os.write(near, frame if right else b"\x00\xf8\x80" * 10)

    (thread := threading.Thread(target=digitize)).start()
    try:
        result = doctor(
            *("--station", "G07", "--port", os.ttyname(far), "--broker", mosquitto.address),
            *("--trust-clock", 0.001, "--listen", 1.5, "--format", "json"),
        )
        answered = select.select([near], [], [], 0)[0]
    finally:
        stop.set()
        thread.join()
        os.close(near)
        os.close(far)
    assert result.returncode == 1
    assert list(problems(result)) == ["protocol"]
    assert "GCF at 19200 baud" in problems(result)["protocol"]
    assert not answered


def test_a_running_node_is_left_alone(doctor, processes, mosquitto, tmp_path):
    near, far = os.openpty()
    options = (
        *("--station", "G07", "--port", os.ttyname(far)),
        *("--broker", mosquitto.address, "--trust-clock", 0.001),
    )
    with Listener(mosquitto.port) as fleet:
        node = processes.node("run", *options, "--baud", 9600, "--data", tmp_path / "data")
        fleet.status(lambda status: status.online, "the node")
        result = doctor(*options, "--format", "json")
        fleet.until(lambda: True, "what was sent meanwhile")
        assert all(status.online for status in fleet.statuses)
    assert list(problems(result)) == ["port"]
    assert "systemctl stop winze-node" in problems(result)["port"]
    assert termios.tcgetattr(far)[4] == termios.B9600
    assert processes.output(node).count("Connected to the broker") == 1
    os.close(near)
    os.close(far)


def test_every_problem_is_told_at_once(doctor, processes, mosquitto, tmp_path):
    port = free_port()
    (settings := tmp_path / "closed.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous false\n"
    )
    processes.start(mosquitto.program(), "-c", settings)
    wait_for(lambda: listening(port), "Mosquitto")
    (tmp_path / "data").touch()
    result = doctor(
        *("--station", "G07", "--port", tmp_path / "gone", "--broker", f"127.0.0.1:{port}"),
        *("--format", "json"),
        path=str(tmp_path),  # No chronyc is there.
    )
    found = problems(result)
    assert result.returncode == 1
    assert "does not exist" in found["port"]
    assert "chrony is not installed" in found["clock"]
    assert "cannot be written" in found["disk"]
    assert "refuses the login" in found["broker"]
