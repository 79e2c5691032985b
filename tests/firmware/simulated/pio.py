"""Enough of a PIO state machine to run the firmware's program, a cycle at a time."""

_ALL = 0xFFFFFFFF


def assemble(function):
    """Run the function as `rp2.asm_pio` does, and return its instructions and labels."""
    code, labels = [], {}
    names = {name: name for name in ("pin", "x", "x_dec", "null", "isr", "noblock")}
    names["invert"] = lambda source: "~" + source
    names["label"] = lambda name: labels.update({name: len(code)})
    for name in ("wait", "mov", "jmp", "push"):
        names[name] = lambda *operands, name=name: code.append((name, operands))
    function.__globals__.update(names)
    function()
    return code, labels


class Pio:
    def __init__(self, program, hz):
        self.code, self.labels = program
        self.hz = hz
        self.fifo = []
        self.at = self.cycle = 0
        self.registers = {"x": 0, "isr": 0, "null": 0}

    def run(self, until_ns, in_pin, jump_pin):
        """Catch up with a time, until which the pins have had these levels."""
        last, registers = until_ns * (self.hz // 1000) // 10**6, self.registers
        while self.cycle < last:
            self.cycle += 1
            name, operands = self.code[self.at]
            following = (self.at + 1) % len(self.code)
            if name == "jmp":
                if operands[0] == "pin":
                    taken = jump_pin
                else:
                    assert operands[0] == "x_dec"
                    taken, registers["x"] = registers["x"], (registers["x"] - 1) & _ALL
                if taken:
                    following = self.labels[operands[1]]
            elif name == "wait":
                if in_pin != operands[0]:
                    self.cycle, following = last, self.at
            elif name == "mov":
                target, source = operands
                registers[target] = registers[source.lstrip("~")] ^ _ALL * (source[0] == "~")
            elif len(self.fifo) < 4:
                self.fifo.append(registers["isr"])
            self.at = following
