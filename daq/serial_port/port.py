"""A serial port that can be found again after an unplug."""

import errno
from contextlib import suppress
from typing import Any

import serial
from serial.tools.list_ports import comports

from daq.errors import InputError

TIMEOUT = 0.05  # s, of one read
BUFFER = 2**20  # bytes; Windows would keep 4096


def list_ports() -> list[dict[str, Any]]:
    ports = sorted(comports())
    return [{"port": p.device, "description": p.description, "serial_number": p.serial_number} for p in ports]


class Port:
    """`name` is a port's name or a board's USB serial number."""

    def __init__(self, name: str, baud: int) -> None:
        self.name, self.baud = name, baud
        self._identity: tuple[str, str | None] | None = None  # serial number, and interface of a multi-port adapter
        self._serial: serial.Serial | None = None
        self._others: set[str] = set()  # the ports that were there beside it

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def open(self) -> None:
        device = self._find()
        try:
            self._serial = serial.Serial(device, self.baud, timeout=TIMEOUT, exclusive=True)
            if hasattr(self._serial, "set_buffer_size"):
                self._serial.set_buffer_size(rx_size=BUFFER)
        except Exception as error:  # pyserial lets ValueError and termios.error through too
            self.close()
            raise InputError(f"cannot open {device}: {_cure(error)}") from None
        self._others = {port.device for port in comports()}

    def newcomers(self) -> list[str]:
        """Ports that could be this board under a new name, if it has no serial number. Any could be another board."""
        ports = [] if self._identity else sorted(comports())
        return [port.device for port in ports if port.device not in self._others and not port.serial_number]

    def read(self) -> bytes:
        """Whatever has come, after a short wait if nothing has. Raises `OSError` when the board is gone."""
        assert self._serial is not None
        return self._serial.read(self._serial.in_waiting or 1)

    def stale(self) -> bytes:
        """The start of what came while nobody was reading. The rest is dropped."""
        assert self._serial is not None
        if data := self._serial.read(self._serial.in_waiting):
            with suppress(Exception):  # an unplug raises termios.error here; the next read reports it
                self._serial.reset_input_buffer()
            self._serial.read(BUFFER)  # one timeout long: an adapter holds more back while the host's buffer is full
        return data

    def close(self) -> None:
        if self._serial is not None:
            with suppress(OSError):
                self._serial.close()
            self._serial = None

    def _find(self) -> str:
        """A replugged board may get another name, and another board may get its old one."""
        ports = sorted(comports())
        if self._identity is None:
            named = next((p for p in ports if self.name in (p.device, p.serial_number)), None)
            if named and named.serial_number:
                self._identity = named.serial_number, _interface(named)
            return named.device if named else self.name
        same = [p.device for p in ports if (p.serial_number, _interface(p)) == self._identity]
        if not same:
            raise InputError(f"the board with serial number {self._identity[0]} is not connected.")
        return self.name if self.name in same else same[0]


def _interface(port: Any) -> str | None:
    return (port.location or "").partition(":")[2] or None


def _cure(error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in text:  # the last is how Windows says it
        return "another program has it open. Close that one, such as the Arduino serial monitor, or another run."
    if code == errno.EACCES:
        return "permission denied. Add your user to the port's group (often 'dialout'), and log in again."
    if code == errno.ENOENT or "FileNotFoundError" in text:
        ports = ", ".join(port["port"] for port in list_ports()) or "none"
        return f"there is no such port. Plug the board in, or correct `port`. Ports now present: {ports}."
    return f"{text}. Check `port` and `baud`; 'shakeid devices' lists the ports."
