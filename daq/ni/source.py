"""Continuous, hardware-timed acquisition that outlasts overruns and a vanished device."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import nidaqmx
import numpy as np
from nidaqmx.errors import DaqError, DaqReadError, Error
from nidaqmx.stream_readers import AnalogMultiChannelReader
from numpy.typing import NDArray

from daq.arrivals import Arrivals
from daq.blocks import Block, Notice
from daq.errors import InputError
from daq.ni.driver import Driver, NiChannel, in_words, mismatches, read_size, release

IEPE_SETTLING = 2.0  # s, for the capacitor of an AC-coupled input to charge
TIMEOUT = 0.06  # s, of one read
STALL = 3.0  # s of reads that bring nothing, after which the device counts as gone
RETRY = 0.5  # s between attempts to get it back
DRIFT = 2e-4  # of a crystal's clock against the host's
TIMED_OUT = -200284
OVERRUNS = (-200279, -200361)


class NiSource:
    def __init__(
        self,
        channels: Sequence[NiChannel],
        rate: float,
        *,
        excitation: float = 0.002,
        settle: float | None = None,
        server: str | None = None,
        blame: Callable[[str], InputError] = InputError,
    ) -> None:
        self._channels, self._asked, self._excitation = channels, rate, excitation
        coupled = any(channel.quantity != "voltage" or channel.coupling == "ac" for channel in channels)
        self._settle = IEPE_SETTLING * coupled if settle is None else settle
        self._sizes = np.array([channel.unit_size for channel in channels])
        self._driver = Driver(server, blame)
        self._task: nidaqmx.Task | None = None
        self._rate = math.nan
        self._position = 0
        self._notices: list[Notice] = []

    def open(self) -> float:
        try:
            self._task, self._rate = self._driver.claim(self._channels, self._asked, self._excitation)
        except InputError:
            self._driver.close()
            raise
        if not math.isclose(self._rate, self._asked, rel_tol=1e-6):
            self._say("note", f"The device cannot sample at {self._asked:g} Hz, and runs at {self._rate:.7g} Hz.")
        for note in mismatches(self._task, self._channels, self._rate):
            self._say("note", note)
        return self._rate

    def blocks(self) -> Iterator[Block]:
        assert self._task is not None, "open() comes first"
        arrivals, settle = Arrivals(self._rate, DRIFT), self._settle
        if settle:
            self._say("note", f"Sampling starts after {settle:g} s, when the sensors have settled.")
        with self._driver.explaining():
            self._task.start()
        while True:
            try:
                yield from self._sample(self._task, arrivals, settle)
            except (Error, TimeoutError) as error:
                if isinstance(error, DaqError) and error.error_code in OVERRUNS and self._restart():
                    self._say("overrun", "The NI device's buffer overran, and it was restarted. Close other programs.")
                    settle = 0.0
                    continue
                self._say("device", f"The NI device is gone; waiting for it to come back. {in_words(error)}")
                yield from self._reclaim()
                self._say("device", "The NI device is back.")
                settle = self._settle

    def close(self) -> None:
        self._release()
        self._driver.close()

    def _sample(self, task: nidaqmx.Task, arrivals: Arrivals, settle: float) -> Iterator[Block]:
        """The blocks of a task that has just started. Ends only by raising."""
        # The device counts from zero again, so only the host's clock knows how much was missed.
        first = max(self._position + 1, arrivals.due(time.monotonic() + settle)) if self._position else 0
        reader = AnalogMultiChannelReader(task.in_stream)
        reader.verify_array_shape = False  # it would ask the driver for the channel count on every read
        array = np.empty((len(self._channels), read_size(self._rate)))
        unsettled, fruitless = round(settle * self._rate), 0
        while True:
            values = _read(reader, array)
            fruitless = 0 if len(values) else fruitless + 1
            if fruitless * TIMEOUT > STALL + 2 / self._rate:
                raise TimeoutError("It has stopped sending samples.")
            values, unsettled = values[unsettled:], max(0, unsettled - len(values))
            if len(values):
                if first > self._position:
                    arrivals.restart()
                self._position = first = first + len(values)
                arrivals.saw(first, time.monotonic())
            yield self._block(np.divide(values, self._sizes, order="C"))

    def _restart(self) -> bool:
        assert self._task is not None
        try:
            self._task.stop()
            self._task.start()
        except Error:
            return False
        return True

    def _reclaim(self) -> Iterator[Block]:
        """Empty blocks until a new task has started."""
        told = False
        while True:
            self._release()
            for _ in range(round(RETRY / TIMEOUT)):
                yield self._block(np.empty((0, len(self._channels))))
                time.sleep(TIMEOUT)
            try:
                self._task, rate = self._driver.claim(self._channels, self._asked, self._excitation)
                if rate == self._rate:
                    self._task.start()
                    return
            except (InputError, Error):
                continue
            if not told:
                self._say("device", f"The device that came back runs at {rate:.7g} Hz, not as before. Start a new run.")
                told = True

    def _release(self) -> None:
        if self._task is not None:
            release(self._task)
            self._task = None

    def _say(self, kind: str, message: str) -> None:
        self._notices.append(Notice(kind, self._position, message))

    def _block(self, values: NDArray[np.float64]) -> Block:
        notices, self._notices = tuple(self._notices), []
        return Block(self._position - len(values), values, notices)


def _read(reader: AnalogMultiChannelReader, array: NDArray[np.float64]) -> NDArray[np.float64]:
    """What came in time, as a (samples, channels) view of `array`."""
    channels, size = array.shape
    try:
        count = reader.read_many_sample(array, size, TIMEOUT)
    except DaqError as error:
        if error.error_code != TIMED_OUT:
            raise
        count = error.samps_per_chan_read if isinstance(error, DaqReadError) else 0
    return array.ravel()[: channels * count].reshape(channels, count).T  # a short read is packed at the start
