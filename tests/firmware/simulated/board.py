"""Runs the firmware's own main.py on a simulated board: board.py FIRMWARE SCENARIO LINE.

LINE is a path or a file descriptor, and gets what the UART sends.
"""

import json
import sys

import micropython
from pio import Pio, assemble
from world import Over, World

_ABSENT = object()
_TICKS = 2**30
world = None
seen = {"unlocked_calls": 0, "longest_unfed_ms": 0}


def hardware(method):
    """Give a method the heap, which the real peripheral does without, and then take it back."""

    def call(self, first=_ABSENT, second=_ABSENT):
        micropython.heap_lock()
        locks = micropython.heap_unlock()
        for _ in range(locks):
            micropython.heap_unlock()
        try:
            seen["unlocked_calls"] += not locks and "watchdog_ms" in seen
            return method(self, *[given for given in (first, second) if given is not _ABSENT])
        finally:
            for _ in range(locks):
                micropython.heap_lock()

    return call


class Time:
    @hardware
    def ticks_us(self):
        if world.interrupt_ns is None:
            now_ns = world.now_ns
            world.spin()
        else:
            now_ns = world.interrupt_ns
        return (now_ns // 1000 + world.scenario.get("ticks_us", 0)) % _TICKS

    def ticks_diff(self, later, earlier):
        return (later - earlier + _TICKS // 2) % _TICKS - _TICKS // 2

    @hardware
    def sleep_ms(self, duration_ms):
        world.spend(duration_ms * 10**6)


class Pin:
    IN, OUT, PULL_UP, PULL_DOWN, IRQ_FALLING = range(5)

    def __init__(self, number, mode=None, pull=None, value=None):
        self.number = number
        if value is not None:
            world.drive(number, value)

    @hardware
    def value(self, level=None):
        if level is None:
            return not world.scenario.get("jumper")
        return world.drive(self.number, level)

    def irq(self, handler, trigger, hard):
        assert (self.number, trigger, hard) == (20, Pin.IRQ_FALLING, True)
        world.handler = handler


class SPI:
    def __init__(self, unit, hz, polarity, phase, sck, mosi, miso):
        assert (polarity, phase) == (0, 1)
        self.hz = hz

    @hardware
    def write_readinto(self, sent, received):
        received[:] = world.transfer(sent, self.hz)


class UART:
    def __init__(self, unit, baud, tx, rx, txbuf):
        world.baud = baud
        self.txbuf = txbuf

    @hardware
    def txdone(self):
        return world.now_ns >= world.busy_ns

    @hardware
    def write(self, data):
        world.spend(100_000)
        world.transmit(bytes(data), self.txbuf)


class WDT:
    def __init__(self, timeout):
        seen["watchdog_ms"] = timeout
        self.fed_ns = world.now_ns

    @hardware
    def feed(self):
        unfed_ms = (world.now_ns - self.fed_ns) // 10**6
        seen["longest_unfed_ms"] = max(seen["longest_unfed_ms"], unfed_ms)
        self.fed_ns = world.now_ns


class StateMachine:
    def __init__(self, unit, program, freq, in_base, jmp_pin):
        assert (in_base.number, jmp_pin.number) == (22, 20)
        self.pio = Pio(program, freq)

    def active(self, running):
        world.pio = self.pio if running else None

    @hardware
    def rx_fifo(self):
        world.spend(3000)
        return len(self.pio.fifo)

    @hardware
    def get(self, buffer, shift):
        return self.pio.fifo.pop(0) >> shift


class Module:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


def boot(scenario):
    sys.modules["time"] = Time()
    sys.modules["machine"] = Module(Pin=Pin, SPI=SPI, UART=UART, WDT=WDT)
    sys.modules["rp2"] = Module(StateMachine=StateMachine, asm_pio=lambda: assemble)
    sys.modules["random"] = Module(getrandbits=lambda bits: scenario.get("run", 5))
    settings, edges = __import__("settings"), __import__("edges")
    for name, value in scenario.get("settings", {}).items():
        setattr(settings, name, value)

    class AgedEdges(edges.Edges):
        def __init__(self, clock, rate_hz):
            super().__init__(clock, rate_hz)
            self._count = scenario.get("count", 0)

    edges.Edges = AgedEdges
    try:
        __import__("main")
    except Over:
        micropython.heap_unlock()


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    target = int(sys.argv[3]) if sys.argv[3].isdigit() else sys.argv[3]
    with open(sys.argv[2]) as source, open(target, "wb") as line:  # noqa: PTH123
        world = World(json.load(source), line)
        boot(world.scenario)
    seen.update(writes_ns=world.writes, registers=sorted(world.chip.registers.items()))
    print(json.dumps(seen))
