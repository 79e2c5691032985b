"""Matching the blast register to the catalogue, and grading it."""

import math
from itertools import combinations

from winze_fleet.records.inputs import Blast
from winze_fleet.records.results import GradedBlast, Size, Unmeasured
from winze_fleet.seismology.blast_match import match_blast, match_window
from winze_fleet.seismology.seismic_effect import PUBLISHED_K_J_PER_KG, grade, seismic_effect
from winze_fleet.store import blasts, events
from winze_fleet.store.database import transaction
from winze_fleet.workflows.site import Site
from winze_shared.times import to_ns

_TOGETHER_M = 100.0
_COARSEST_S = 60.0


def match_blasts(site: Site, start_ns: int, end_ns: int) -> None:
    """Match anew the blasts that events between two times could belong to."""
    grading = site.settings.blasts
    slack_ns = to_ns(_COARSEST_S + grading.match_s)
    for blast, before in blasts.between(site.db, start_ns - slack_ns, end_ns + slack_ns):
        nearby = events.between(site.db, *match_window(blast, grading))
        match = match_blast(blast, {event.id: event.origin for event in nearby}, grading)
        if match != before:
            blasts.put_match(site.db, blast.name, match)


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


def _grade(site: Site, entry: blasts.Entry, together: list[Blast]) -> GradedBlast:
    blast, match = entry
    grading = site.settings.blasts
    k_j_per_kg = grading.k_j_per_kg or PUBLISHED_K_J_PER_KG
    energy_j, notes = blast.energy_j, []
    if energy_j is not None:
        notes.append("energy from the register")
    elif isinstance(match, Unmeasured):
        notes.append(match.reason)
    elif event := events.by_id(site.db, match):
        energy_j = event.size.energy_j if isinstance(event.size, Size) else None
        notes += event.size.warnings if isinstance(event.size, Size) else [event.size.reason]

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
