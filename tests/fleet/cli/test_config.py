"""Groups, differences and history, as a user meets them."""

import pytest

from tests.commands import attempt, listed, refusal, winze


@pytest.fixture
def config(empty_site):
    return lambda *words: winze("-C", empty_site, "config", *words)


def sources(site, node):
    rows = listed(site, "config", "show", "--node", node)
    return {row["key"]: (row["value"], row["source"]) for row in rows}


def test_each_value_says_where_it_comes_from(empty_site, config):
    config("set", "trigger.on", 8, "trigger.off", 3)
    config("set", "--group", "deep", "nodes", "G01,L.2", "trigger.on", 9, "trigger.bands", 2)
    config("set", "--group", "loud", "nodes=L.2", "trigger.on=12", "priority=1")
    config("set", "--node", "L.2", "trigger.bands", 4)
    own = sources(empty_site, "L.2")
    assert [own[f"trigger.{key}"] for key in ("on", "off", "bands", "low_hz")] == [
        (12, "group loud"),
        (3, "site"),
        (4, "node L.2"),
        (None, "default"),
    ]
    assert own["picker.s_minus_p_s"][1] == "network"
    config("unset", "--group", "loud")
    config("unset", "nodes.L.2")
    assert sources(empty_site, "L.2") == sources(empty_site, "G01")
    assert "loud" not in (empty_site / "site.toml").read_text()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("set --group b nodes G01 trigger.on 7", "G01 is in the groups a and b, which disagree"),
        ("set --node G01 trigger.off 9.5", "On G01, with the settings of group a and node G01"),
        ("set trigger.on 20 trigger.off 10", "trigger.off (10) must be below trigger.on (9)"),
        ("set --node G02 trigger.on 1", "nodes.G02.trigger.on must be a number from 1.5"),
        ("set --node G02 trigger.onn 8", "did you mean nodes.G02.trigger.on?"),
        ("set --node G02 rock.vp 5000", "Only trigger and picker"),
        ("set --node a/b trigger.on 8", "cannot name a node"),
        ("set --node G01 --group a trigger.on 8", "not both"),
        ("unset --group b", "is not a setting"),
        ("unset", "Name what to unset"),
        ("diff 7", "no version 7"),
        ("rollback", "no earlier version"),
        ("push --canary G77", "cannot be a canary"),
        ("push --watch nan", "from 0 to 86400"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(empty_site, config, words, said):
    config("set", "--group", "a", "nodes", "G01", "trigger.on", 9)
    before = (empty_site / "site.toml").read_text()
    assert said in refusal("-C", empty_site, "config", *words.split())
    assert (empty_site / "site.toml").read_text() == before


def test_a_difference_names_the_nodes_that_it_changes(empty_site, config):
    def diff(*words):
        return [tuple(row.values()) for row in listed(empty_site, "config", "diff", *words)]

    config("set", "groups.a.nodes", "G01,G02", "nodes.G02.trigger.on", 9)
    config("push")
    config("set", "trigger.on", 8, "groups.a.picker.rise", 5, "rock.density", 2555)
    changes = [("groups.a.picker.rise", None, 5, ["G01", "G02"]), ("trigger.on", 6, 8, ["G01"])]
    assert diff() == changes
    assert diff("--node", "G02") == [("picker.rise", 7, 5, ["G02"])]
    config("push")
    assert (diff(), diff(1, 2), diff(1)) == ([], changes, changes)
    config("rollback")
    assert sources(empty_site, "G01")["trigger.on"] == (6, "default")


def test_the_history_has_commands_and_edits(empty_site, config, monkeypatch):
    monkeypatch.setenv("WINZE_USER", "ola")
    config("set", "rock.vp", 5555, "--reason", "drop tests")
    path = empty_site / "site.toml"
    path.write_text(path.read_text().replace("5555", "5600"))
    config("set", "trigger.on", 8)
    config("push", "--reason", "fans")
    rows = listed(empty_site, "config", "history", "rock.vp")
    assert [(r["action"], r["new"], r["reason"], (r["who"] or "")[:4]) for r in rows[1:]] == [
        ("set", 5555, "drop tests", "ola@"),
        ("edit", 5600, None, ""),
    ]
    rows = listed(empty_site, "config", "history", "trigger")
    assert [(r["action"], r["version"], r["old"], r["new"], r["reason"]) for r in rows] == [
        ("set", None, 6, 8, None),
        ("push", 1, 6, 8, "fans"),
    ]


def test_a_broken_file_can_be_mended_and_that_is_recorded(empty_site, config):
    config("set", "trigger.on", 8)
    path = empty_site / "site.toml"
    path.write_text(path.read_text().replace("on = 8.0", "on = 0.5"))
    assert attempt("-C", empty_site, "config", "show").code == 2
    config("set", "trigger.on", 7)
    last = listed(empty_site, "config", "history")[-1]
    assert (last["key"], last["old"], last["new"]) == ("trigger.on", 8, 7)


def test_a_url_is_kept_whole_in_the_file_and_nowhere_else(empty_site, config):
    key, path = "alerts.targets.ops.url", empty_site / "site.toml"
    path.chmod(0o644)
    said = [config("set", key, f"json://u:hunter{n}@127.0.0.1:9/?a=b") for n in (1, 2)]
    assert "json://u:hunter2@127.0.0.1:9/?a=b" in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600
    said += [config(*words.split()) for words in ("push", "show", "diff", "history --format csv")]
    said.append(attempt("-C", empty_site, "config", "set", "json://u:hunter3@127.0.0.1", key))
    config("unset", "alerts.targets.ops")
    assert "hunter" not in str(said)
    assert not any(
        b"hunter" in file.read_bytes() for file in empty_site.iterdir() if file.is_file()
    )
    assert [(r["old"], r["new"]) for r in listed(empty_site, "config", "history", key)] == [
        (None, "json://***"),
        ("json://***", "json://***"),
        ("json://***", None),
    ]


def test_writing_out_a_default_is_no_change(empty_site, config):
    config("push")
    config("set", "trigger.on", 6)
    assert "version 1 " in config("push").err
    assert listed(empty_site, "config", "history", "trigger.on") == []
