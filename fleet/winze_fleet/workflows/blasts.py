"""Matching the blast register to the catalogue, and grading it."""

import math
from itertools import combinations

from winze_fleet.records.inputs import Blast
from winze_fleet.records.results.blast import GradedBlast
from winze_fleet.records.results.event import Event
from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.blast_match import is_punctual, match_blast, match_window
from winze_fleet.seismology.seismic_effect import PUBLISHED_K_J_PER_KG, grade, seismic_effect
from winze_fleet.store import blasts, events
from winze_fleet.store.database import transaction
from winze_fleet.workflows.site import Site
from winze_shared.times import SECOND, to_ns

_TOGETHER_M = 100.0
_LEAST_ISO_PCT = 10.0
_SLACK_S = 80.0
"""A time written to the minute, and the longest round."""


def match_blasts(site: Site, start_ns: int, end_ns: int) -> None:
    """Match anew the blasts that events between two times could belong to."""
    slack_ns = to_ns(_SLACK_S + site.settings.blasts.match_s)
    for blast, before in blasts.between(site.db, start_ns - slack_ns, end_ns + slack_ns):
        found = _events_of(site, blast)
        match = found if isinstance(found, Unmeasured) else found[0].id
        if match != before:
            blasts.put_match(site.db, blast.name, match)


def _events_of(site: Site, blast: Blast) -> list[Event] | Unmeasured:
    grading = site.settings.blasts
    nearby = {event.id: event for event in events.between(site.db, *match_window(blast, grading))}
    ids = match_blast(blast, {key: event.origin for key, event in nearby.items()}, grading)
    return ids if isinstance(ids, Unmeasured) else [nearby[key] for key in ids]


def graded_blasts(site: Site) -> list[GradedBlast]:
    with transaction(site.db, write=False):
        entries = blasts.between(site.db)
        sharing: dict[object, list[Blast]] = {}
        for entry in entries:
            for key in _firing_keys(entry):
                sharing.setdefault(key, []).append(entry.blast)
        return [
            _grade(
                site, entry, list({b: None for key in _firing_keys(entry) for b in sharing[key]})
            )
            for entry in entries
        ]


def _firing_keys(entry: blasts.Entry) -> list[object]:
    """Return what charges fired together have in common: their event, or their very second.

    A row with its own energy was measured alone, whatever else is registered beside it.
    """
    blast, match = entry
    if blast.energy_j is not None:
        return [blast.name]
    keys: list[object] = [blast.name if isinstance(match, Unmeasured) else match]
    return [*keys, ("at", blast.time_ns)] if blast.resolution_s <= 1 else keys


def _energy(blast: Blast, found: list[Event]) -> tuple[float | None, list[str]]:
    """Return the energy of a blast's events, and every reason to doubt that it is the blast's."""
    first, notes = found[0], []
    if len(found) > 1:
        notes.append(f"the sum of {len(found)} events in a row, {first.id} to {found[-1].id}")
    if blast.position is None:
        notes.append("matched by time alone")
    if not any(is_punctual(blast, event.origin) for event in found):
        off_s = (first.origin.time_ns - blast.time_ns) / SECOND
        notes.append(
            f"its event is {abs(off_s):.1f} s {'after' if off_s > 0 else 'before'} its time"
        )
    if isinstance(first.mechanism, Mechanism) and first.mechanism.iso_pct < _LEAST_ISO_PCT:
        notes.append(f"the mechanism, {first.mechanism.name}, shows no explosion: was it a tremor?")
    notes += [warning for event in found for warning in event.warnings]
    notes += [event.size.reason for event in found if isinstance(event.size, Unmeasured)]
    energies = [e.size.energy_j for e in found if isinstance(e.size, Size) and e.size.energy_j]
    return sum(energies) if len(energies) == len(found) else None, list(dict.fromkeys(notes))


def _grade(site: Site, entry: blasts.Entry, together: list[Blast]) -> GradedBlast:
    blast, match = entry
    grading = site.settings.blasts
    k_j_per_kg = grading.k_j_per_kg or PUBLISHED_K_J_PER_KG
    energy_j, notes = blast.energy_j, ["energy from the register"]
    if energy_j is None:
        found = match if isinstance(match, Unmeasured) else _events_of(site, blast)
        if isinstance(found, Unmeasured):
            notes = [found.reason]
        elif found[0].id != match:
            notes = ["the settings have changed; run `winze process --again`"]
        else:
            energy_j, notes = _energy(blast, found)

    effect = None
    charge_kg = sum(one.charge_kg for one in together)
    others = ", ".join(one.name for one in together if one != blast)
    places = [one.position for one in together if one.position]
    if any(math.dist(a, b) > _TOGETHER_M for a, b in combinations(places, 2)):
        notes.append(f"fired with {others}, over {_TOGETHER_M:g} m apart, so not graded")
    elif energy_j is not None:
        effect = seismic_effect(energy_j, charge_kg, k_j_per_kg=k_j_per_kg)
        notes += [f"graded with {others}, on {charge_kg:g} kg in all"] if others else []
    return GradedBlast(
        blast=blast,
        event_id=None if isinstance(match, Unmeasured) else match,
        energy_j=energy_j,
        seismic_effect=effect,
        grade=None if effect is None else grade(effect, grading.limits),
        k_j_per_kg=k_j_per_kg,
        calibrated=grading.k_j_per_kg is not None,
        note="; ".join(notes) or None,
    )
