"""Working off what is pending.

Time is cut into fixed tiles. A tile's events depend only on what is stored in and around it,
so the catalogue is the same whether reports came live, late, out of order or from files.
"""

from collections.abc import Callable, Iterator
from functools import partial

from winze_fleet.records.results.event import Source
from winze_fleet.store import events, pending
from winze_fleet.store.database import transaction
from winze_fleet.workflows.blasts import match_blasts
from winze_fleet.workflows.progress import Progress, unwatched
from winze_fleet.workflows.revise import Outcome, Reviser
from winze_fleet.workflows.site import Site, held
from winze_shared.times import LATEST_NS


def process(site: Site, *, again: bool = False, progress: Progress = unwatched) -> Outcome:
    """Work off what is pending, or with `again` everything. Stopped midway, it resumes."""
    with held(site.folder, "process", wait=True):
        if again:
            with transaction(site.db):
                pending.add_everything(site.db)
                events.forget_bases(site.db)
                match_blasts(site, 0, LATEST_NS)
        # Read first: work that arrives later may concern sensors that this run has not seen.
        waiting = pending.waiting(site.db)
        reviser = Reviser(site)
        steps = list(_steps(reviser, waiting))
        for done, (step, finished) in enumerate(steps):
            progress(done, len(steps))
            step()
            if finished:
                with transaction(site.db):
                    pending.finish(site.db, finished)
        return reviser.outcome


def _steps(
    reviser: Reviser, waiting: list[pending.Work]
) -> Iterator[tuple[Callable[[], None], list[int]]]:
    """Yield each piece of work, with the pending rows that it finishes."""
    groups: dict[int, list[int]] = {}
    tiles: dict[tuple[Source, int], list[int]] = {}
    for work in waiting:
        if work.group_id is not None:
            groups.setdefault(work.group_id, []).append(work.id)
            continue
        touched = reviser.tiles_touched(work.start_ns, work.end_ns)
        for tile in touched:
            tiles.setdefault((work.source, tile), [])
        tiles[work.source, touched[-1]].append(work.id)
    for group_id, ids in groups.items():
        yield partial(reviser.group, group_id), ids
    for (source, tile), ids in sorted(tiles.items()):
        yield partial(reviser.tile, source, tile), ids
