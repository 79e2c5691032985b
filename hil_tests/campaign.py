"""One rig taken through every fault, with all that it said kept for the tests to judge."""

import traceback
from dataclasses import dataclass, field

import pytest

from hil_tests.faults import FAULTS, digitizer_restart
from hil_tests.player import Truth
from hil_tests.rig import Rig


@dataclass(frozen=True)
class Outcome:
    """From a fault's start until the node had recovered."""

    named: str | None
    before: object
    """The last status before the fault."""
    statuses: list
    reports: list
    ring: list
    """All of it, at the end."""


@dataclass
class Campaign:
    protocol: str
    port: str
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    failure: str | None = None
    known: Truth | None = None

    def after(self, fault):
        if fault in self.outcomes:
            return self.outcomes[fault]
        if self.failure:
            pytest.fail(self.failure, pytrace=False)
        return pytest.skip("a real digitizer cannot be restarted from here")

    @property
    def truth(self):
        return self.known or pytest.skip("what a real digitizer samples is not known")


def run_campaign(target, folder):
    with Rig(target, folder) as rig:
        campaign = Campaign(target.protocol, str(rig.relay.link))
        for name, fault in FAULTS.items():
            if fault is digitizer_restart and not rig.player:
                continue
            try:
                campaign.outcomes[name] = _suffer(rig, fault)
            except (AssertionError, OSError):
                log = rig.processes.output(rig.node)[-3000:] if rig.node else ""
                last = [status.fault for status in rig.fleet.statuses[-1:]]
                trace = traceback.format_exc(limit=-3)
                campaign.failure = f"The rig stopped at {name}.\n{trace}Last fault: {last}\n{log}"
                break
        campaign.known = rig.player and rig.player.truth()
    return campaign


def _suffer(rig, fault):
    statuses, reports = rig.fleet.statuses, rig.fleet.reports
    heard, reported = len(statuses), len(reports)
    named = fault(rig)
    rig.await_recovery()
    # Taken before the ring, which then holds all the samples that they speak of.
    said = statuses[heard:], reports[reported:]
    return Outcome(named, statuses[heard - 1] if heard else None, *said, rig.fleet.ring())
