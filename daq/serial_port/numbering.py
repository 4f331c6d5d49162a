"""Gives a board's rows their sample numbers, through loss, counter wraps and resets."""

from collections.abc import Sequence

from daq.serial_port.decoders import Row

NEAR = 64  # counts within which the next row confirms a jump
WRAPS = (2**8, 2**16, 2**32)
WRAP_LOSS = 16  # rows that may be lost right at a wrap before it is taken for a reset
SLACK = 2.0  # s by which the counter may outrun the host's clock
LATE = 0.25  # s by which it may fall short of that clock across an outage

Numbered = tuple[int, Sequence[float]]


class Numbering:
    """A jump of the counter is believed only when the next row agrees, since the counter itself may be damaged."""

    def __init__(self, rate: float, *, counted: bool) -> None:
        self.position = 0  # one past the last numbered sample
        self.guesses = 0  # gaps whose length came from the host's clock
        self._rate, self._counted = rate, counted
        self._last: int | None = None  # the counter of the last numbered sample
        self._unconfirmed: tuple[Row, int] | None = None
        self._unreadable = 0
        self.interrupted = False

    def interrupt(self) -> None:
        """The stream broke off, so the next row need not be the next sample."""
        self.interrupted, self._unconfirmed = self.position > 0, None

    def take(self, row: Row, due: int) -> list[Numbered]:
        """`due` is this row's number by the host's clock."""
        if row.values is None:
            self._unreadable += self.position > 0
            return []
        if not self._counted:
            return [self._number(row, self._guess(due) if self.interrupted else self._unreadable)]
        assert row.counter is not None
        step = None if self._last is None else _unwrapped(row.counter - self._last)
        if step == 1:
            return [self._number(row, 0)]
        if self._unconfirmed:
            earlier, then = self._unconfirmed
            assert earlier.counter is not None
            onward = _unwrapped(row.counter - earlier.counter)
            # At the start only the very next count can confirm a counter.
            if 0 < onward <= (1 if step is None else NEAR) and not 0 < (step or 0) < onward:
                return [self._number(earlier, self._jump(earlier.counter, then)), *self.take(row, due)]
        self._unconfirmed = row, due
        return []

    def _jump(self, counter: int, due: int) -> int:
        """How many samples are missing before the row with this counter."""
        if self._last is None:
            return 0
        missing, by_clock = _unwrapped(counter - self._last) - 1, max(0, due - self.position)
        least = max(0, 0.9 * by_clock - LATE * self._rate) if self.interrupted else 0
        return missing if least <= missing <= 1.1 * by_clock + SLACK * self._rate else self._guess(due)

    def _guess(self, due: int) -> int:
        self.guesses += 1
        return max(1, due - self.position)

    def _number(self, row: Row, missing: int) -> Numbered:
        assert row.values is not None
        self.position += missing + 1
        self._last, self._unconfirmed, self._unreadable, self.interrupted = row.counter, None, 0, False
        return self.position - 1, row.values


def _unwrapped(step: int) -> int:
    return next((step + wrap for wrap in WRAPS if 0 < step + wrap <= WRAP_LOSS), step) if step < 0 else step
