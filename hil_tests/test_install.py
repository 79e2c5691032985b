"""The installer, always with --root, and a real node in the environment that it makes."""

import os
import socket
import subprocess
import sys
import tomllib

import pytest

from conftest import _missing
from tests.edge.doctor.tools import CHECKOUT, DEPLOY, program
from tests.edge.listener import Listener
from tests.edge.signals import SECOND, START_NS, shaking, write_mseed
from tests.processes import wait_for
from winze_edge.config import read_config
from winze_edge.installation import resolve
from winze_fleet.link.secured.keys import make_key
from winze_shared.bundle import Bundle
from winze_shared.messages import Rollout, encode
from winze_shared.settings import NodeSettings

NEW = "--station", "G07", "--port", '/dev/serial/by-id/a "b"', "--broker", "127.0.0.1:1"
MACHINE_TOOLS = "apt-get", "systemctl", "udevadm", "useradd", "usermod"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the installer is for Linux")


def run(*command, **options):
    return subprocess.run([str(c) for c in command], capture_output=True, text=True, **options)


@pytest.fixture
def install(tmp_path):
    """Runs the installer with an empty home, and with traps for the tools that change a machine."""
    outside, traps = tmp_path / "outside", tmp_path / "traps"
    outside.mkdir()
    traps.mkdir()
    for tool in MACHINE_TOOLS:
        (traps / tool).write_text(f"#!/bin/sh\ntouch '{outside / tool}'\nexit 1\n")
        (traps / tool).chmod(0o755)
    environment = os.environ | {"HOME": str(outside), "TMPDIR": str(outside)}
    environment |= {"PATH": f"{traps}:{os.environ['PATH']}", "PIP_COMPILE": "0"}

    def call(*options):
        command = DEPLOY / "install.sh", "--root", tmp_path / "root", "--python", sys.executable
        result = run("bash", *command, *options, env=environment, cwd=outside)
        assert list(outside.iterdir()) == []
        return result

    return call


@pytest.fixture
def wheels(tmp_path):
    """The folder for a drift without internet, made as the manual says."""
    folder, pip = tmp_path / "wheels", (sys.executable, "-m", "pip")
    listed = "-c", CHECKOUT / "constraints.txt", "-r", DEPLOY / "requirements.txt"
    if (fetched := run(*pip, "download", "-d", folder, *listed)).returncode:
        _missing(f"the node's libraries cannot be downloaded: {fetched.stderr[-300:]}")
    run(*pip, "wheel", "--no-deps", "-w", folder, CHECKOUT, check=True)
    return folder


def test_a_node_is_installed_offline_reports_and_is_upgraded(
    install, wheels, processes, mosquitto, tmp_path
):
    root, port = tmp_path / "root", tmp_path / "port"
    venv, config, data = (
        root / "opt/winze/venv",
        root / "etc/winze/node.toml",
        root / "var/lib/winze",
    )
    result = install(
        *("--station", "G07", "--port", port, "--baud=19200", "--broker", mosquitto.address),
        *("--trust-clock", 0.001, "--time-server", "127.0.0.1", "--find-links", wheels),
    )
    assert result.returncode == 0, result.stderr
    assert tomllib.loads(config.read_text())["data"] == "/var/lib/winze"
    assert [path.name for path in root.glob("usr/local/bin/*")] == ["winze-node"]
    assert (root / "etc/udev/rules.d/99-winze.rules").is_file()
    present = {path.name for path in venv.glob("lib/*/site-packages/*")}
    assert "scipy" in present
    assert not present & {"obspy", "matplotlib", "numba", "pyproj", "iotcore", "sqlite_utils"}

    command = root / "usr/local/bin/winze-node"
    recording = write_mseed(tmp_path / "event.mseed", [shaking(f"EH{c}", 14, [8]) for c in "ZNE"])
    processes.start(command, "emulate", recording, "--speed", 0, "--link", port)
    wait_for(port.exists, "the emulator's port")
    with (
        Listener(mosquitto.port) as fleet,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as init,
    ):
        init.bind(f"\0winze-test-{mosquitto.port}")
        init.settimeout(90)
        fleet.send("settings", encode(Rollout(version=1, settings=NodeSettings())), retain=True)
        environment = os.environ | {"NOTIFY_SOCKET": f"@winze-test-{mosquitto.port}"}
        node = processes.start(command, "run", "--config", config, "--data", data, env=environment)
        report = fleet.until(lambda: fleet.reports, "a report")[0]
        assert [init.recv(64), init.recv(64)] == [b"READY=1", b"WATCHDOG=1"]
    assert round((report.trigger.on_ns - START_NS) / SECOND) == 8
    node.terminate()
    assert node.wait(90) == 0

    kept = config, data / "outbox.db", root / "etc/chrony/conf.d/winze.conf"
    before, first = [path.read_bytes() for path in kept], venv.resolve()
    assert b"\nserver 127.0.0.1 " in before[2]
    assert install("--find-links", tmp_path / "traps").returncode == 2
    assert list(root.glob("opt/winze/release-*")) == [first] == [venv.resolve()]

    result = install(*NEW, "--find-links", wheels, "--wheel", next(wheels.glob("winze-*.whl")))
    assert result.returncode == 0, result.stderr
    assert "is kept as it is" in result.stderr
    assert [path.read_bytes() for path in kept] == before
    assert list(root.glob("opt/winze/release-*")) == [venv.resolve()] != [first]
    assert "doctor" in run(command, "--help").stdout

    config.unlink()
    bundle, kept = write_bundle(tmp_path), config.with_name("node.bundle")
    result = install("--bundle", bundle, "--port", port, "--find-links", wheels)
    assert result.returncode == 0, result.stderr
    assert (kept.read_bytes(), kept.stat().st_mode & 0o777) == (bundle.read_bytes(), 0o600)
    assert resolve(read_config(config)).broker.login.identity == "node-G07"


def write_bundle(folder):
    login = {"identity": "node-G07", "password": "secret", "certificate": make_key().certificate}
    path = folder / "G07.bundle"
    path.write_text(Bundle(node="G07", hosts=("127.0.0.1",), port=1, **login).as_toml())
    return path


def test_a_new_bundle_is_taken_only_by_a_node_that_would_use_it(tmp_path):
    config, digitizer = tmp_path / "node.toml", '[[digitizer]]\nstation = "G07"\nport = "p"'
    check = sys.executable, DEPLOY / "configure.py", "--check", config, write_bundle(tmp_path)
    config.write_text(f"format = 1\n{digitizer}")
    assert 'put bundle = "node.bundle"' in run(*check).stderr
    config.write_text(f'format = 1\nbundle = "node.bundle"\n{digitizer}')
    assert run(*check).returncode == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (NEW[2:], "--station is missing"),
        ((*NEW, "--colour", "red"), "--colour is not an option"),
        ((*NEW, "--baud"), "--baud needs a value"),
        ((*NEW, "--time-server", "two words"), "--time-server cannot be"),
        (("--bundle", "gone", "--port", "p"), "gone is not a file"),
        ((*NEW, "--wheel", "gone.whl"), "gone.whl is not a file"),
    ],
)
def test_a_mistake_stops_the_installer_before_it_writes(install, tmp_path, options, words):
    result = install(*options)
    assert result.returncode == 2
    assert words in result.stderr
    assert not (tmp_path / "root").exists()


def test_settings_are_quoted_and_checked():
    command = sys.executable, DEPLOY / "configure.py", "station=007", f"port={NEW[3]}"
    written = tomllib.loads(run(*command, "protocol=lines", "rate=18.78").stdout)
    assert written["digitizer"] == [
        {"station": "007", "port": NEW[3], "protocol": "lines", "rate": 18.78}
    ]
    refused = run(*command, "baud=fast")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--baud is wrong" in refused.stderr


def test_systemd_accepts_the_unit(tmp_path):
    text = (DEPLOY / "winze-node.service").read_text()
    unit = tmp_path / "winze-node.service"
    unit.write_text(text.replace("/opt/winze/venv", sys.prefix))
    result = run(program("systemd-analyze"), "verify", "--man=no", unit)
    assert result.returncode == 0, result.stderr
    # An unknown directive is only remarked on.
    assert "winze-node" not in result.stdout + result.stderr
