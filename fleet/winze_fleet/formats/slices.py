"""From a channel's scattered traces to one run in time, and from several runs to slices."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from winze_fleet.formats.pieces import Piece
from winze_shared.times import to_ns
from winze_shared.trace import Trace


def in_order(
    pieces: Sequence[Piece],
    load: Callable[[Piece], list[Trace]],
    on_conflict: Callable[[Piece], None],
) -> Iterator[Trace]:
    """Yield one channel's samples once each; of two that overlap, the earlier trace is kept."""
    last: Trace | None = None
    for trace, piece in _by_start(pieces, load):
        if last is None:
            repeated = 0
        else:
            # Within half a sample of where the last one ended, a trace follows on.
            repeated = max(trace.index_of(last.time_of(len(last.samples) - 0.5)), 0)
            if repeated and not _agree(last, trace, repeated):
                on_conflict(piece)
        if repeated < len(trace.samples):
            last = trace
            yield replace(trace, start_ns=trace.time_of(repeated), samples=trace.samples[repeated:])


def sliced(channels: Iterable[Iterator[Trace]], seconds: float) -> Iterator[list[Trace]]:
    """Yield all channels' samples, `seconds` at a time, passing over gaps that all share."""
    runs = list(channels)
    heads = [next(run, None) for run in runs]
    # Slices are cut from whole traces by index, so that rounding in time cannot add up.
    taken = [0] * len(runs)
    while starts := [head.time_of(at) for head, at in zip(heads, taken, strict=True) if head]:
        end_ns = min(starts) + to_ns(seconds)
        traces = []
        for place, run in enumerate(runs):
            while (head := heads[place]) and (stop := head.index_of(end_ns)) > taken[place]:
                samples = head.samples[taken[place] : stop]
                start_ns = head.time_of(taken[place])
                traces.append(Trace(head.station, head.channel, start_ns, head.rate_hz, samples))
                taken[place] = stop
                if stop >= len(head.samples):
                    heads[place], taken[place] = next(run, None), 0
        yield traces


def _by_start(
    pieces: Sequence[Piece], load: Callable[[Piece], list[Trace]]
) -> Iterator[tuple[Trace, Piece]]:
    """Yield traces by their start, loading each piece only when its time has come."""
    waiting: list[tuple[int, int, Trace, Piece]] = []
    arrival = count()
    for piece in sorted(pieces, key=lambda piece: piece.start_ns):
        while waiting and waiting[0][0] <= piece.start_ns:
            yield heapq.heappop(waiting)[2:]
        for trace in load(piece):
            heapq.heappush(waiting, (trace.start_ns, next(arrival), trace, piece))
    while waiting:
        yield heapq.heappop(waiting)[2:]


def _agree(last: Trace, trace: Trace, repeated: int) -> bool:
    if len(trace.samples) > repeated == 1:
        return True  # A clock that runs fast for its stated rate gains a sample now and then.
    again = trace.samples[:repeated]
    first = max(len(last.samples) - repeated, 0)
    return last.rate_hz == trace.rate_hz and np.array_equal(
        last.samples[first:][: len(again)], again
    )
