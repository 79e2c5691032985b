import contextlib
import shutil
import sqlite3
from types import SimpleNamespace

import pytest

from tests.edge.signals import trigger
from winze_edge.folder import claim, default_folder
from winze_edge.outbox import Finding, Outbox, OutboxError
from winze_shared.errors import WinzeError
from winze_shared.messages import Report, Rollout, decode
from winze_shared.settings import NodeSettings, TriggerSettings


def reports(outbox):
    return [decode(outbox.payload(entry), Report) for entry in outbox.after(0, 1000)]


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute(statement)


def test_reports_settings_and_epoch_outlive_the_process(tmp_path):
    rollout = Rollout(version=4, settings=NodeSettings(trigger=TriggerSettings(on=9)))
    with Outbox(tmp_path) as first:
        assert first.rollout() is None
        first.add([Finding(trigger(7), 4)])
        first.keep_rollout(rollout)
    with Outbox(tmp_path) as outbox:
        report = Report(epoch=first.epoch, sequence=1, settings_version=4, trigger=trigger(7))
        assert (reports(outbox), outbox.backlog) == ([report], 1)
        assert (outbox.epoch, outbox.rollout()) == (first.epoch, rollout)


def test_a_sequence_is_never_used_again(tmp_path):
    with Outbox(tmp_path) as outbox:
        outbox.add([Finding(trigger(n), 0) for n in range(3)])
        outbox.drop([1, 2, 3, 3, 99])
        assert outbox.backlog == 0
    with Outbox(tmp_path) as outbox:
        outbox.add([Finding(trigger(3), 0)])
        assert [report.sequence for report in reports(outbox)] == [4]


def test_a_new_file_has_a_new_epoch(tmp_path):
    with Outbox(tmp_path) as first:
        pass
    first.path.unlink()
    with Outbox(tmp_path) as second:
        assert second.epoch != first.epoch


def test_a_full_disk_stores_none_of_a_batch_and_leaves_no_hole(tmp_path):
    with Outbox(tmp_path) as outbox:
        outbox.add([Finding(trigger(1), 0)])
        outbox._db.execute("PRAGMA max_page_count = 5")
        with pytest.raises(OutboxError, match="full"):
            outbox.add([Finding(trigger(2), 0), Finding(trigger(3, 20_000), 0)])
        outbox.add([Finding(trigger(4), 0)])
        assert [(r.sequence, r.trigger.on_ns) for r in reports(outbox)] == [(1, 1), (2, 4)]
        assert outbox.backlog == 2


def test_the_outbox_leaves_room_on_its_disk_to_empty_itself(tmp_path, monkeypatch):
    with Outbox(tmp_path) as outbox:
        outbox.add([Finding(trigger(n, 50_000), 0) for n in range(3)])
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=16 * 2**20 - 1))
        with pytest.raises(OutboxError, match="full"):
            outbox.add([Finding(trigger(3), 0)])
        outbox.drop([1])
        outbox.add([Finding(trigger(3), 0)])
        assert [report.sequence for report in reports(outbox)] == [2, 3, 4]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda path: execute(path, "PRAGMA user_version = 99"), "format 99.*upgrade"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "not a Winze outbox"),
        (lambda path: path.write_bytes(b"junk" * 5000), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9000] + bytes(9000)), "damaged"),
    ],
    ids=["newer", "foreign", "junk", "cut short", "zeroed"],
)
def test_a_file_that_cannot_be_trusted_is_refused_untouched(tmp_path, spoil, said):
    with Outbox(tmp_path) as outbox:
        outbox.add([Finding(trigger(n, 3000), 0) for n in range(5)])
    spoil(outbox.path)
    before = outbox.path.read_bytes()
    with pytest.raises(OutboxError, match=said):
        Outbox(tmp_path)
    assert outbox.path.read_bytes() == before


def test_a_folder_serves_one_node_at_a_time(tmp_path):
    with claim(tmp_path), pytest.raises(WinzeError, match="Another node"), claim(tmp_path):
        pass
    with claim(tmp_path):
        pass


def test_the_default_folder_is_under_the_state_directory(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert default_folder("..") == tmp_path / "winze" / "node-.."
