import pytest

from tests.commands import listed, refusal, winze
from winze_shared.times import format_time

HEADER = "name,time,charge_kg,easting,northing,elevation"


def register(site, *lines, header=HEADER):
    (site / "register.csv").write_text("\n".join([header, *lines]))
    said = winze("-C", site, "import", "blasts", site / "register.csv").err
    return {row["name"]: row for row in listed(site, "blasts", "list")}, said


def row(name, source, charge_kg=10, east_m=0, late_s=0, digits=19):
    time = format_time(source.time_ns + late_s * 10**9)[:digits]
    easting, northing, elevation = source.position
    return f"{name},{time},{charge_kg},{easting + east_m},{northing},{elevation}"


def test_table_2_of_wojtecki_et_al(empty_site):
    table = [(48, 1e4), (48, 1e4), (24, 7e3), (120, 5e4), (72, 3e4)]
    lines = [f"{n},2026-01-0{n} 06:00,{kg},{joules}" for n, (kg, joules) in enumerate(table, 1)]
    rows = register(empty_site, *lines, header="name,time,charge_kg,energy_j")[0].values()
    assert [round(one["seismic_effect"], 2) for one in rows] == [3.52, 3.52, 4.92, 7.03, 7.03]
    assert [one["grade"] for one in rows] == 3 * ["extremely good"] + 2 * ["excellent"]
    assert {one["calibrated"] for one in rows} == {False}
    assert "Uncalibrated" in winze("-C", empty_site, "blasts", "list").err


def test_a_sites_own_constant_and_limits_apply(empty_site):
    winze("-C", empty_site, "config", "set", "blasts.k_j_per_kg", 10, "blasts.limits", "1,2,3,4")
    rows, _ = register(
        empty_site, "A,2026-01-01 06:00,50,1000", header="name,time,charge_kg,energy_j"
    )
    assert (rows["A"]["seismic_effect"], rows["A"]["grade"]) == (2, "very good")
    assert rows["A"]["calibrated"]


def test_a_blast_takes_its_events_energy_and_names_the_event(site, mine):
    (source,) = (source for source in mine.sources if source.kind == "blast")
    (blast,) = listed(site, "blasts", "list")
    assert blast["seismic_effect"] == pytest.approx(
        source.energy_j / 59.23 / blast["charge_kg"], rel=0.3
    )
    kinds = {event["id"]: event["kind"] for event in listed(site, "events", "list")}
    assert [key for key, kind in kinds.items() if kind == "blast"] == [blast["event_id"]]


def test_a_time_a_little_off_matches_by_place_and_doubt_gives_no_grade(site, mine):
    first = mine.sources[0]
    minute = format_time(first.time_ns)[:16]
    lines = (
        row("late", first, late_s=-2),
        row("elsewhere", first, east_m=900, late_s=1),
        f"vague,{minute},10,,,",
    )
    rows, _ = register(site, *lines, row("never", first, late_s=600))
    assert rows["late"]["event_id"] == 1
    assert "s after its time" in rows["late"]["note"]
    assert "shows no explosion" in rows["late"]["note"]
    for name, words in (("elsewhere", "within 100 m"), ("vague", "all fit"), ("never", "no event")):
        assert (rows[name]["event_id"], rows[name]["grade"]) == (None, None)
        assert words in rows[name]["note"]


def test_charges_fired_together_are_summed_when_near_and_not_graded_when_apart(site, mine):
    first, last = mine.sources[0], mine.sources[-1]
    rows, _ = register(
        site,
        row("A", first, 10),
        row("B", first, 30, east_m=40),
        row("C", last),
        row("D", last, east_m=150),
    )
    assert rows["A"]["seismic_effect"] == pytest.approx(
        rows["A"]["energy_j"] / 59.23 / 40, rel=1e-4
    )
    assert (rows["C"]["grade"], rows["D"]["grade"]) == (None, None)
    assert "over 100 m apart" in rows["C"]["note"]


def test_swapped_coordinates_are_warned_of(empty_site):
    assert "swapped" in register(empty_site, "A,2026-01-01 06:00,5,7212000,534000,-600")[1]


def test_a_clash_or_a_bad_row_imports_nothing(site, mine):
    path = site / "more.csv"
    for bad in (row("B1", mine.sources[0]), row("B3", mine.sources[0], charge_kg=-1)):
        path.write_text("\n".join([HEADER, row("B2", mine.sources[1]), bad]))
        assert bad[:2] in refusal("-C", site, "import", "blasts", path)
    assert [blast["name"] for blast in listed(site, "blasts", "list")] == ["B1"]


def test_without_a_place_only_the_written_second_matches_and_says_so(site, mine):
    times = [format_time(mine.sources[0].time_ns + late)[:19] for late in (0, -2 * 10**9)]
    rows, _ = register(site, f"on,{times[0]},10,,,", f"off,{times[1]},10,,,")
    assert (rows["on"]["event_id"], rows["off"]["event_id"]) == (1, None)
    assert "matched by time alone" in rows["on"]["note"]


def test_a_blast_is_known_without_the_register_and_hours_and_people_have_their_say(
    empty_site, mine, mine_files
):
    def kinds():
        winze("-C", empty_site, "process", "--again")
        return [event["kind"] for event in listed(empty_site, "events", "list")]

    def expected(blast):
        return [blast if source.kind == "blast" else "tremor" for source in mine.sources]

    winze("-C", empty_site, "import", "waveforms", mine_files / "waveforms")
    assert kinds() == expected("blast")
    # The mine's events are at 06:00 UTC, which is 07:00 in Warsaw.
    hours = "blasts.hours", "05:45-06:15", "timezone", "Europe/Warsaw"
    winze("-C", empty_site, "config", "set", *hours)
    assert kinds() == expected("possible_explosion")
    (event,) = listed(empty_site, "events", "list", "--kind", "possible_explosion")
    assert "it was outside the blasting hours" in event["kind_reasons"]

    winze("-C", empty_site, "import", "blasts", mine_files / "blasts.csv")
    (event,) = listed(empty_site, "events", "list", "--kind", "blast")
    assert event["kind_reasons"][0] == "it matches blast B1 in the register"
    winze("-C", empty_site, "events", "review", event["id"], "--kind", "roof_fall")
    assert listed(empty_site, "blasts", "list")[0]["event_id"] != event["id"]
    assert kinds()[event["id"] - 1] == "roof_fall"
