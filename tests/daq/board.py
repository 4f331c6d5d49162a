"""A simulated board on a pseudo-terminal."""

import os
import struct
import threading
import time
from contextlib import suppress

import pytest


def crc16(data):
    """CRC-16/CCITT-FALSE, bit by bit."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def frame(counter, values, code="h"):
    body = struct.pack(f"<BBI{len(values)}{code}", "hif".index(code) + 1, len(values), counter % 2**32, *values)
    return b"\xa5\x5a" + body + struct.pack("<H", crc16(body))


def line(*fields):
    return ",".join(map(str, fields)).encode() + b"\r\n"


class Board:
    """Its `port` is a link, so that it keeps its name when it is plugged in again."""

    def __init__(self, folder):
        if not hasattr(os, "openpty"):
            pytest.skip("this system has no pseudo-terminals")
        self.port = folder / "ttyBOARD"
        self.ticks = 0
        self._master = self._thread = None
        self._lock, self._stop = threading.Lock(), threading.Event()
        self.plug()

    def plug(self):
        import tty

        master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(master, False)
        self.port.symlink_to(os.ttyname(self._slave))
        self._master = master

    def unplug(self):
        with self._lock:
            if self._master is not None:
                self.port.unlink()
                os.close(self._master)
                os.close(self._slave)
                self._master = None

    def send(self, data):
        """Like a real board, it does not wait for a reader: what does not fit is lost."""
        with self._lock, suppress(BlockingIOError):
            if self._master is not None:
                os.write(self._master, data)

    def stream(self, encode, rate):
        """Send `encode(tick)` for every tick of a clock that runs on while the board is unplugged."""

        def work():
            start = time.monotonic()
            while not self._stop.wait(0.005):
                due = int((time.monotonic() - start) * rate)
                self.send(b"".join(encode(tick) for tick in range(self.ticks, due)))
                self.ticks = due

        self._thread = threading.Thread(target=work, daemon=True)
        self._thread.start()

    def close(self):
        self._stop.set()
        if self._thread:
            self._thread.join()
        self.unplug()
