"""Simulated time, what is wired to the processor, and the faults that befall it."""

import time

import micropython
from chip import BLIP_NS, GAIN, Chip

_PULSE_NS = 100_000


class Over(BaseException):
    """The scenario's time is up."""


def telltale(index, time_ns):
    """Inputs that say which conversion they are, and when it ended, in quarter microseconds."""
    return [index, -7 * index, time_ns // 250, 1000]


class World:
    def __init__(self, scenario, line):
        self.scenario = scenario
        self.line = line
        rows = scenario.get("rows")
        signal = (lambda index, _: rows[index % len(rows)]) if rows else telltale
        self.chip = Chip(signal, scenario.get("clkin_hz", 8_192_000), scenario.get("stuck"))
        self.now_ns = 0
        self.faults = [(round(f[0] * 1000), f[1], f[2]) for f in scenario.get("faults", [])]
        self.faults.sort()
        self.pending = {}
        self.levels = {}
        self.pio = self.handler = self.interrupt_ns = None
        self.pulse = self.spins = 0
        self.writes = []
        self.baud = self.busy_ns = 0
        self.began_us = None

    def take(self, fault):
        """Use up one of a fault that waits for its chance."""
        left = self.pending.get(fault, 0)
        self.pending[fault] = max(left - 1, 0)
        return left > 0

    def spend(self, duration_ns):
        """Let time pass for the main program. Interrupts are served meanwhile."""
        self.spins = 0
        chip, until_ns = self.chip, self.now_ns + duration_ns
        while True:
            chip_ns = chip.next_ns - (0 if chip.drdy else BLIP_NS)
            fault_ns = self.faults[0][0] if self.faults else until_ns + 1
            self._reach(min(chip_ns, fault_ns, until_ns))
            if fault_ns <= self.now_ns:
                _, fault, amount = self.faults.pop(0)
                until_ns += self._befall(fault, amount)
            elif chip_ns > self.now_ns:
                break
            elif chip.drdy:
                chip.convert()
                until_ns += 0 if self.take("lost edge") else self._interrupt()
            else:
                chip.drdy = 1
        if self.now_ns > self.scenario["duration_us"] * 1000:
            raise Over

    def spin(self):
        """Pass the time of one look at the clock, and hurry through a loop that only waits."""
        spins = self.spins + 1
        self.spend(min(self.chip.next_ns - self.now_ns, 10**6) if spins > 2 else 3000)
        self.spins = spins if spins <= 2 else 0

    def transfer(self, received, hz):
        self.spend(10_000 + 1000 * self.pending.pop("late read", 0))
        if self.take("deaf bus") or self.levels[17]:
            return bytes(len(received))
        self.chip.begin_frame()
        self.spend(len(received) * 8 * 10**9 // hz + 1000 * self.pending.pop("slow read", 0))
        if self.take("stray write"):
            received = (0x6000 | GAIN << 7).to_bytes(2, "big") + b"\x00\x11\x11"
        sent = bytearray(self.chip.end_frame(received, self.now_ns))
        if self.take("flipped bit"):
            sent[self.chip.conversions % 17] ^= 0x10
        return sent

    def drive(self, number, level):
        if number == 21 and not level:
            self.low_ns = self.now_ns
        elif number == 21 and self.levels.get(number) == 0:
            long = (self.now_ns - self.low_ns) * self.chip.clkin_hz >= 2048e9
            (self.chip.reset if long else self.chip.resynchronise)(self.now_ns)
        self.levels[number] = level

    def transmit(self, data, buffer_bytes):
        byte_ns = 10**10 // self.scenario.get("true_baud", self.baud)
        self.busy_ns = max(self.busy_ns, self.now_ns) + len(data) * byte_ns
        assert self.busy_ns - self.now_ns <= buffer_bytes * byte_ns, "the write would block"
        if self.scenario.get("real_time"):
            self._pace(self.busy_ns // 1000)
        self.writes.append(self.now_ns)
        self.line.write(data)

    def _pace(self, due_us):
        if self.began_us is None:
            self.began_us = time.ticks_us() - due_us
        time.sleep_us(max(0, self.began_us + due_us - time.ticks_us()))

    def _reach(self, time_ns):
        self.now_ns = max(self.now_ns, time_ns)
        if self.pio:
            self.pio.run(self.now_ns, self.pulse, self.chip.drdy)

    def _interrupt(self):
        latency_ns = 15_000 + self.chip.conversions * 7919 % 25_000
        if self.handler:
            self.interrupt_ns = self.now_ns + latency_ns
            micropython.heap_lock()
            self.handler(None)
            micropython.heap_unlock()
            self.interrupt_ns = None
        return latency_ns + 10_000

    def _befall(self, fault, amount):
        """Return for how long it holds up the main program."""
        if fault == "busy":
            return amount * 1000
        if fault == "false edge":
            return self._interrupt()
        if fault == "pulse":
            self.pulse = amount
            if amount:
                self.faults = sorted(self.faults + [(self.now_ns + _PULSE_NS, fault, 0)])  # noqa: RUF005
        elif fault == "reset":
            self.chip.reset(self.now_ns)
        elif fault == "resynchronise":
            self.chip.resynchronise(self.now_ns)
        elif fault == "stall":
            self.chip.next_ns += amount * 1000
        else:
            self.pending[fault] = amount
        return 0
