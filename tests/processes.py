"""Real processes for tests: started on loopback, ended by their id, their output kept."""

import os
import shutil
import socket
import subprocess
import sys
import time


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, timeout_s=90):
    """Return the condition's first true value. The limit only guards against a hang."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


class Processes:
    def __init__(self, folder):
        self.folder = folder
        self.folder.mkdir(parents=True, exist_ok=True)
        self._logs = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._logs):
            process.kill()
            process.wait()
            print(f"--- {process.args}\n{self.output(process)[-3000:]}")

    def start(self, *command, **options):
        log = self.folder / f"{len(self._logs)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [str(part) for part in command], stdout=output, stderr=output, **options
            )
        self._logs[process] = log
        return process

    def winze(self, *arguments, **options):
        return self.start(sys.executable, "-m", "winze_fleet", *arguments, **options)

    def node(self, *arguments, **options):
        return self.start(sys.executable, "-m", "winze_edge", *arguments, **options)

    def output(self, process):
        return self._logs[process].read_text(errors="replace")


class Mosquitto:
    def __init__(self, processes):
        self._processes = processes
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"

    @staticmethod
    def program():
        return shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")

    def start(self):
        settings = self._processes.folder / "mosquitto.conf"
        settings.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self.process = self._processes.start(self.program(), "-c", settings)
        wait_for(lambda: listening(self.port), "Mosquitto")
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()
