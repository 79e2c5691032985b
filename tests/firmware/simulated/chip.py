"""A register-level model of the ADS131M04, for MicroPython and CPython alike.

Where the data sheet leaves room it does what is worst for the firmware: the FIFO gives its older
sample first, and a read across a conversion brings the new sample under a correct CRC.
"""

ID, STATUS, MODE, CLOCK, GAIN = range(5)
MAP_CRC = 0x3E
AFTER_RESET = {ID: 0x2403, MODE: 0x0510, CLOCK: 0x0F0E, GAIN: 0, 6: 0x0600}
UNSETTLED = [0x7FFFFF] * 4
BLIP_NS = 488


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        mixed = crc >> 8 ^ byte
        mixed ^= mixed >> 4
        crc = (crc << 8 ^ mixed << 12 ^ mixed << 5 ^ mixed) & 0xFFFF
    return crc


class Chip:
    """`signal(index, time_ns)` gives the four inputs, in counts at a gain of 1."""

    def __init__(self, signal, clkin_hz, stuck):
        self.signal = signal
        self.clkin_hz = clkin_hz
        self.stuck = stuck
        self.conversions = 0
        self.reset(0)

    def reset(self, now_ns):
        self.registers = dict(AFTER_RESET)
        self.reply = 0xFF24
        self.latest = [0] * 4
        self.resynchronise(now_ns)
        self.resynchronised = False

    def resynchronise(self, now_ns):
        oversampling = 128 << (self.registers[CLOCK] >> 2 & 7)
        self.period_ns = round(2e9 * oversampling / self.clkin_hz)
        self.next_ns = now_ns + self.period_ns
        self.unsettled = 2
        self.fifo = []
        self.drdy = 1
        self.resynchronised = True

    def convert(self):
        gains = self.registers[GAIN]
        values = self.signal(self.conversions, self.next_ns)
        self.latest = [value << (gains >> 4 * n & 7) for n, value in enumerate(values)]
        if self.unsettled:
            self.latest = UNSETTLED
            self.unsettled -= 1
        self.fifo = self.fifo[-1:] + [self.latest]  # noqa: RUF005  MicroPython cannot unpack here.
        self.conversions += 1
        self.next_ns += self.period_ns
        self.drdy = 0

    def status(self):
        return self.resynchronised << 14 | self.registers[MODE] & 0x0F00 | 0x0F * bool(self.fifo)

    def begin_frame(self):
        self.word = self.reply
        if self.word is None:
            self.word = self.status()
            self.resynchronised = False
        self.sample = self.fifo.pop(0) if self.fifo else self.latest
        self.began = self.conversions

    def end_frame(self, received, now_ns):
        sample = self.sample if self.conversions == self.began else self.latest
        sent = (self.word << 8).to_bytes(3, "big")
        for value in sample:
            sent += (value & 0xFFFFFF).to_bytes(3, "big")
        self.drdy = int(not self.fifo)
        self.obey(received[0] << 8 | received[1], received[3] << 8 | received[4], now_ns)
        return sent + (crc16(sent) << 8).to_bytes(3, "big")

    def obey(self, command, value, now_ns):
        address = command >> 7 & 0x3F
        self.reply = None
        if command == 0x0011:
            self.reset(now_ns)
        elif command & 0xE07F == 0xA000:
            self.reply = self.status() if address == STATUS else self.registers.get(address, 0)
        elif command & 0xE07F == 0x6000:
            self.reply = 0x4000 | address << 7
            if address not in (ID, STATUS, self.stuck):
                self.registers[address] = value
                if self.registers[MODE] & 0x2000:
                    words = [self.registers.get(n, 0).to_bytes(2, "big") for n in range(MODE, 0x1D)]
                    self.registers[MAP_CRC] = crc16(b"".join(words))
                if address == CLOCK:
                    self.resynchronise(now_ns)
