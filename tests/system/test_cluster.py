"""Scanning and processing with real processes, all on loopback."""

import shutil
import sys

import pytest

from tests.commands import listed, refusal, winze
from tests.processes import free_port, listening, wait_for
from tests.system.fleet import query

pytestmark = pytest.mark.slow


class Dask:
    def __init__(self, processes):
        self._processes, port = processes, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", port)
        wait_for(lambda: listening(port), "the scheduler")

    def _start(self, role, *flags):
        # Even with no dashboard, each serves HTTP at that address.
        quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        program = sys.executable, "-m", f"distributed.cli.dask_{role}"
        return self._processes.start(*program, *flags, *quiet, cwd=self._processes.folder)

    def worker(self, name):
        flags = "--no-nanny", "--nthreads", 1, "--name", name, "--local-directory", "."
        return self._start("worker", self.address, *flags)


def with_a_worker_killed(processes, dask, name, site, *command, begun):
    """Run a command, and once it has written something kill a worker that holds a job."""
    from distributed import Client

    victim = dask.worker(name)
    with Client(dask.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        workers = client.scheduler_info()["workers"]
        (address,) = (key for key, one in workers.items() if one["name"] == name)
        running = processes.winze("-C", site, *command, "--scheduler", dask.address)
        wait_for(lambda: begun() and client.processing()[address], "a job to interrupt", 200)
        victim.kill()
        assert running.poll() is None
    assert running.wait(300) == 0, processes.output(running)


def test_a_cluster_that_loses_a_worker_gives_the_same(
    virtual_mine, processes, field_data, tmp_path
):
    alone, spread = (shutil.copytree(virtual_mine.site, tmp_path / name) for name in "ab")
    first = next(event["id"] for event, true in virtual_mine.pairs if true["group"] == "family")
    dask = Dask(processes)
    dask.worker("lasting")
    command = "scan", field_data / "virtual-mine/waveforms", "--template", first, "--chunk", 3
    winze("-C", alone, *command)
    marks = "SELECT 1 FROM scanned"
    with_a_worker_killed(
        processes, dask, "first", spread, *command, begun=lambda: query(spread / "winze.db", marks)
    )
    assert len(found := listed(alone, "detections", "list")) >= 7
    assert listed(spread, "detections", "list") == found
    assert listed(spread, "events", "list") == listed(alone, "events", "list")

    before = listed(alone, "events", "list")
    for site in (alone, spread):
        winze("-C", site, "config", "set", "rock.vp=4550")
    winze("-C", alone, "process", "--again")
    with_a_worker_killed(
        processes,
        dask,
        "second",
        spread,
        *("process", "--again"),
        begun=lambda: listed(spread, "events", "list")[0] != before[0],
    )
    assert listed(spread, "events", "list") == listed(alone, "events", "list") != before
    rejected = "events", "list", "--rejected"
    assert listed(spread, *rejected) == listed(alone, *rejected)


def test_a_scheduler_that_has_gone_is_named(virtual_mine, processes, tmp_path):
    dask, site = Dask(processes), shutil.copytree(virtual_mine.site, tmp_path / "site")
    command = "-C", site, "process", "--again", "--scheduler", dask.address
    running = processes.winze(*command)
    wait_for(lambda: query(site / "winze.db", "SELECT 1 FROM pending WHERE tiled"), "a start")
    dask.scheduler.kill()
    assert running.wait(120) == 2
    assert "was lost; run this again" in processes.output(running)
    assert "No Dask scheduler answers" in refusal(*command)
