"""A cable between a digitizer's port and the node's pseudo-terminal, which fails on demand."""

import contextlib
import os
import select
import threading
import tty

import serial

from tests.processes import wait_for

_ROUND_S = 0.02


class Relay:
    def __init__(self, link):
        self.link = link
        self.lost_bytes = 0
        self._lock = threading.Lock()
        self._source = self._ends = self._spoil = None
        self._holding = self._losing = self._closed = False
        self._pending = bytearray()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._plug()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        self.disconnect()
        self._unplug()

    def connect(self, device, baud):
        self._source = serial.Serial(str(device), baud, exclusive=True)

    def disconnect(self):
        with self._lock:
            if self._source:
                self._source.close()
            self._source = None

    def flip(self, bits):
        self._spoil_one(lambda byte: bytes([byte ^ bits]))

    def drop(self):
        self._spoil_one(lambda byte: b"")

    @contextlib.contextmanager
    def stalled(self):
        """Hold the digitizer's bytes, and deliver them in a rush afterwards."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False

    @contextlib.contextmanager
    def losing(self):
        """Lose all of the digitizer's bytes, and at least one."""
        before, self._losing = self.lost_bytes, True
        try:
            yield
            wait_for(lambda: self.lost_bytes > before, "bytes to lose")
        finally:
            self._losing = False

    @contextlib.contextmanager
    def unplugged(self):
        """Take the node's port away, as pulling a USB adapter does. The digitizer goes on."""
        self._unplug()
        try:
            with self.losing():
                yield
        finally:
            self._plug()

    def _spoil_one(self, spoil):
        self._spoil = spoil
        wait_for(lambda: self._spoil is None, "a byte to spoil")

    def _plug(self):
        near, far = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        self._ends = near, far
        self.link.symlink_to(os.ttyname(far))

    def _unplug(self):
        self.link.unlink()
        with self._lock:
            for end in self._ends:
                os.close(end)
            self._ends = None
            self._pending.clear()

    def _run(self):
        while not self._closed:
            with self._lock:
                near = list(self._ends[:1]) if self._ends else []
                source = [self._source.fileno()] if self._source else []
            writing = near if self._pending and not self._holding else []
            # Either may be closed meanwhile; `_carry` looks again under the lock.
            with contextlib.suppress(OSError):
                select.select(near + source, writing, [], _ROUND_S)
            with self._lock:
                self._carry()

    def _carry(self):
        data = _read(self._source.fileno()) if self._source else b""
        if self._losing or not self._ends:
            self.lost_bytes += len(data)
            return
        if data and self._spoil:
            at = len(data) // 2
            data, self._spoil = data[:at] + self._spoil(data[at]) + data[at + 1 :], None
        self._pending += data
        with contextlib.suppress(BlockingIOError):
            if self._pending and not self._holding:
                del self._pending[: os.write(self._ends[0], self._pending)]
        with contextlib.suppress(BlockingIOError):
            if (reply := _read(self._ends[0])) and self._source:
                os.write(self._source.fileno(), reply)


def _read(descriptor):
    try:
        return os.read(descriptor, 65536)
    except BlockingIOError:
        return b""
