"""Every serial driver in a real node, through every fault. docs/hil.md describes the rig."""

import itertools

import numpy as np
import pytest

from hil_tests import checks
from hil_tests.faults import FAULTS
from hil_tests.fleet import windows

WITHOUT_CHECKSUM = {"lines"}
RESENDING = {"gcf", "earthdata"}
ON_THE_LINE = ["flipped_bytes", "stall", "dropped_bytes", "unplugging"]

every_fault = pytest.mark.parametrize("fault", FAULTS)


def until(campaign, fault):
    """Return the outcomes up to and including a fault's."""
    names = list(FAULTS)
    return [campaign.after(name) for name in names[: names.index(fault) + 1]]


def reported_s(truth, outcomes):
    reports = [report for outcome in outcomes for report in outcome.reports]
    return set().union(*(truth.ground.events_s(windows(report)[0]) for report in reports))


@every_fault
def test_the_node_goes_on_recording_and_its_faults_clear(campaign, fault):
    outcome = campaign.after(fault)
    status, ring = outcome.statuses[-1], checks.channels(outcome.ring)
    assert (status.online, status.fault, status.lost, status.shed) == (True, None, 0, 0)
    assert set(ring) == {channel.channel for channel in status.channels}
    for channel in status.channels:
        assert ring[channel.channel][-1].end_ns > channel.latest_ns - 1e9 / channel.rate_hz
    assert fault == "node_kill" or all(status.online for status in outcome.statuses)


@pytest.mark.parametrize("fault", ["stall", "unplugging"])
def test_a_silent_or_lost_port_is_named(campaign, fault):
    assert campaign.port in campaign.after(fault).named


def test_a_full_disk_is_named(campaign):
    assert "disk" in campaign.after("full_disk").named


@pytest.mark.parametrize("fault", ["flipped_bytes", "dropped_bytes"])
def test_damage_is_counted(campaign, fault):
    if fault == "dropped_bytes" and campaign.protocol in WITHOUT_CHECKSUM:
        pytest.skip("without a checksum, a missing digit cannot be seen")
    outcome = campaign.after(fault)
    assert outcome.statuses[-1].bad_frames > outcome.before.bad_frames


def test_a_sound_line_has_no_damage_counted(campaign):
    assert campaign.truth, "a real digitizer is joined in the middle of a frame"
    assert campaign.after("start").statuses[-1].bad_frames == 0


@pytest.mark.parametrize("fault", ON_THE_LINE)
def test_a_loss_is_sent_again_or_counted_as_a_gap(campaign, fault):
    outcome = campaign.after(fault)
    gaps = outcome.statuses[-1].gaps - outcome.before.gaps
    if campaign.protocol in RESENDING:
        assert gaps == 0
        for traces in checks.channels(outcome.ring).values():
            assert all(a.end_ns == b.start_ns for a, b in itertools.pairwise(traces))
    elif fault == "stall":
        pytest.skip("a stall loses nothing")
    elif fault == "dropped_bytes" and campaign.protocol in WITHOUT_CHECKSUM:
        bounds_s = [s.channels[0].clock.bound_s or np.inf for s in outcome.statuses]
        assert gaps or max(bounds_s) > 0.4, "half a second is missing, and nothing says so"
    else:
        assert gaps > 0


@every_fault
def test_every_sample_is_one_that_was_played_and_comes_once(campaign, fault):
    outcome, truth = campaign.after(fault), campaign.truth
    found = checks.numbers_by_channel(truth, outcome.ring)
    assert len(found) == len(truth.ground.samples)
    reported = [truth.ground.numbers(t) for report in outcome.reports for t in windows(report)]
    if campaign.protocol in WITHOUT_CHECKSUM and fault not in ("start", "flipped_bytes", "stall"):
        pytest.skip("without a checksum, dropped bytes make wrong samples")
    for numbers in found + reported:
        assert numbers.min() >= 0
        assert len(np.unique(numbers)) == len(numbers)
    for numbers in reported:
        assert (np.diff(numbers) == 1).all()


@pytest.mark.parametrize("fault", ["start", *ON_THE_LINE])
def test_nothing_is_lost_that_can_be_had(campaign, fault):
    outcome, truth = campaign.after(fault), campaign.truth
    if campaign.protocol not in RESENDING and fault not in ("start", "stall"):
        pytest.skip("the protocol cannot send again")
    first = 0
    if campaign.protocol not in RESENDING and fault == "stall":
        first = min(
            map(max, checks.numbers_by_channel(truth, campaign.after("flipped_bytes").ring))
        )
    for numbers in checks.numbers_by_channel(truth, outcome.ring):
        assert np.array_equal(np.sort(numbers[numbers >= first]), range(first, numbers.max() + 1))


@every_fault
def test_times_are_within_the_stated_bound_despite_drift(campaign, fault):
    outcome, truth = campaign.after(fault), campaign.truth
    checks.assert_reports_are_on_time(truth, outcome.reports)
    # The ring does not keep the last seconds before a kill.
    alive = list(itertools.takewhile(lambda status: status.online, reversed(outcome.statuses)))
    checks.assert_statuses_are_on_time(truth, outcome.ring, alive)
    past = until(campaign, fault)
    clocks = [c.clock for o in past for status in o.statuses for c in status.channels]
    clocks += [report.trigger.clock for o in past for report in o.reports]
    checks.assert_ring_is_on_time(truth, outcome.ring, clocks)


def test_every_event_arrives_where_nothing_is_lost(campaign):
    truth = campaign.truth
    if campaign.protocol not in RESENDING:
        pytest.skip("the protocol cannot send again")
    events_s = reported_s(truth, until(campaign, "unplugging"))
    every_s = truth.ground.every_s
    assert events_s >= set(range(2 * every_s, max(events_s), every_s))


def test_a_report_without_a_receipt_outlives_a_kill(campaign):
    outcome, _ = campaign.after("node_kill"), campaign.truth
    earlier = [report for o in until(campaign, "digitizer_restart") for report in o.reports]
    assert len({report.epoch for report in earlier + outcome.reports}) == 1
    assert outcome.reports[0] in outcome.reports[1:]


def test_events_during_a_full_disk_arrive_afterwards(campaign):
    outcome, truth = campaign.after("full_disk"), campaign.truth
    before_s = max(reported_s(truth, [campaign.after("node_kill")]))
    events_s = reported_s(truth, [outcome])
    assert len(events_s) >= 2
    every_s = truth.ground.every_s
    assert events_s >= set(range(before_s + every_s, max(events_s), every_s))
