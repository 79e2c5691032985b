"""Running Mosquitto, and making it read its files again."""

import logging
import os
import shutil
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from winze_shared.errors import WinzeError

_START_S = 30.0
_RETRY_S = 1.0

log = logging.getLogger(__name__)


def program() -> str | None:
    path = f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"
    return shutil.which("mosquitto", path=path)


class _Run:
    """One Mosquitto process, and the guard that kills it when this process ends, however."""

    def __init__(self, settings: Path) -> None:
        self.up = threading.Event()
        self._errors: deque[str] = deque(maxlen=3)
        # In sessions of their own, so that Ctrl-C is left to this process.
        self.process = subprocess.Popen(
            [program() or "mosquitto", "-c", settings],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        try:
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", f"read _; kill -9 {self.process.pid}"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError:
            self.process.kill()
            raise
        self._reader = threading.Thread(target=self._read, name="mosquitto", daemon=True)
        self._reader.start()

    def _read(self) -> None:
        for line in self.process.stdout or ():
            if line.startswith(b"mosquitto version") and line.endswith(b" running\n"):
                self.up.set()
            elif b"Error" in line and not self.up.is_set():
                self._errors.append(line.decode(errors="replace").strip().rstrip("."))

    @property
    def has_ended(self) -> bool:
        """Its output tells without reaping it, so the guard never holds an id that is free."""
        return not self._reader.is_alive()

    def end(self) -> str:
        """Kill it, as it keeps nothing, and return why it had failed to start, if it had."""
        self._guard.kill()
        self._guard.communicate()
        self.process.kill()
        self._reader.join()
        with self.process:
            return "; ".join(self._errors)


class Mosquitto:
    """The Mosquitto that `serve` keeps running."""

    def __init__(self, settings: Path) -> None:
        self._settings = settings
        self._run: _Run | None = None
        self._due_s = 0.0
        self._stale = False
        self._complaint = ""

    @contextmanager
    def running(self) -> Iterator["Mosquitto"]:
        if program() is None:
            raise WinzeError(
                "Enrolled nodes need Mosquitto, which is not installed; run `sudo apt install "
                "mosquitto`, or name one that runs elsewhere with --broker."
            )
        run = self._run = _Run(self._settings)
        try:
            deadline_s = time.monotonic() + _START_S
            while not run.up.wait(0.02):
                if run.has_ended or time.monotonic() > deadline_s:
                    self._run = None
                    raise WinzeError(
                        f"Mosquitto does not start ({run.end() or 'it gives no reason'}); check "
                        "mqtt.port and mqtt.listen, or use one that runs already with --broker."
                    )
            yield self
        finally:
            if self._run:
                self._run.end()

    def reload(self) -> None:
        self._stale = True
        self.turn()

    def turn(self) -> None:
        """Start it again if it has ended. This never waits for it."""
        run = self._run
        if run and run.has_ended:
            self._run, reason = None, run.end()
            if run.up.is_set():
                self._complaint = ""
                log.warning("Mosquitto had stopped, and is started again.")
            else:
                self._complain(reason or "it gives no reason")
        elif run and self._stale and run.up.is_set():
            self._stale = False
            os.kill(run.process.pid, signal.SIGHUP)
        if self._run is None and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _RETRY_S
            try:
                self._run = _Run(self._settings)
            except OSError as error:
                self._complain(str(error))

    def _complain(self, reason: str) -> None:
        if reason != self._complaint:
            self._complaint = reason
            log.error("Mosquitto does not start (%s); trying again until it does.", reason)


def reload_readers(settings: Collection[Path]) -> int:
    """Reload each Mosquitto on this machine that runs from one of the files, and count them."""
    count = 0
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "comm").read_bytes() != b"mosquitto\n":
                continue
            words = os.fsdecode((process / "cmdline").read_bytes()).split("\0")
            paths = [Path(word) for word in words[1:] if word.endswith(".conf")]
            if any((process / "cwd" / path).resolve() in settings for path in paths):
                os.kill(int(process.name), signal.SIGHUP)
                count += 1
    return count
