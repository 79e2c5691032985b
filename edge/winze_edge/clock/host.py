"""The host's clock: a steady counter, its offset from UTC, and how far that can be wrong."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from winze_edge.clock.chrony import Tracking, ask_chrony
from winze_shared.errors import WinzeError
from winze_shared.times import SECOND, to_ns

POLL_S = 5.0
_MOST_BOUND_S = 1.0
_DRIFT = 2e-6
"""How fast a crystal wanders from where chrony last saw it, beyond chrony's own allowance."""
_STEP_NS = 1_000_000
_MOST_SKEW = 5e-4
_RAW = getattr(time, "CLOCK_MONOTONIC_RAW", time.CLOCK_MONOTONIC)


@dataclass(frozen=True, slots=True)
class HostTime:
    steady_ns: int
    """On a clock that is never stepped or slewed."""
    utc_ns: int
    bound_s: float | None
    """None when the host does not know the time; `note` then says why."""
    note: str | None = None


def read_clocks() -> tuple[int, int]:
    """Return the steady clock and the system's, read at one instant."""
    while True:
        before, utc_ns, after = (
            time.clock_gettime_ns(_RAW),
            time.time_ns(),
            time.clock_gettime_ns(_RAW),
        )
        if after - before < 20_000:
            return (before + after) // 2, utc_ns


class HostClock:
    """`now` is quick and for any thread. `run` asks chrony, on a thread of its own."""

    def __init__(
        self,
        *,
        trusted_s: float | None = None,
        ask: Callable[[], Tracking] = ask_chrony,
        clocks: Callable[[], tuple[int, int]] = read_clocks,
    ) -> None:
        """With `trusted_s`, chrony is not asked, and the user vouches for that bound."""
        self._trusted_s, self._ask, self._clocks = trusted_s, ask, clocks
        self._known = HostTime(*clocks(), None, "chrony has not been asked yet")

    def run(self, stop: threading.Event) -> None:
        self.poll()
        while not stop.wait(POLL_S if self.now().bound_s is not None else 1):
            self.poll()

    def poll(self) -> None:
        if self._trusted_s is not None:
            return
        # Read first, so that a step while chrony answers is noticed afterwards.
        steady_ns, utc_ns = self._clocks()
        try:
            tracking = self._ask()
        except WinzeError as error:
            self._known = HostTime(steady_ns, utc_ns, None, str(error))
            return
        # Its status stays "Normal" when the server is gone, so the bound must grow with age.
        age_s = abs(utc_ns - tracking.updated_ns) / SECOND
        bound_s = tracking.bound_s + _DRIFT * age_s
        if bound_s > _MOST_BOUND_S:
            note = f"chrony knows the time only to {bound_s:.3g} s; check its server."
            self._known = HostTime(steady_ns, utc_ns, None, note)
        else:
            self._known = HostTime(steady_ns, utc_ns, bound_s)

    def now(self) -> HostTime:
        steady_ns, utc_ns = self._clocks()
        known = self._known
        if self._trusted_s is not None or known.bound_s is None:
            return HostTime(
                steady_ns,
                utc_ns,
                self._trusted_s,
                None if self._trusted_s is not None else known.note,
            )
        passed_ns = steady_ns - known.steady_ns
        if passed_ns > to_ns(12 * POLL_S):
            return HostTime(steady_ns, utc_ns, None, "chrony has stopped answering.")
        if abs(utc_ns - known.utc_ns - passed_ns) > _STEP_NS + _MOST_SKEW * passed_ns:
            return HostTime(steady_ns, utc_ns, None, "The host's clock has just been set.")
        return HostTime(steady_ns, utc_ns, known.bound_s + _DRIFT * passed_ns / SECOND)
