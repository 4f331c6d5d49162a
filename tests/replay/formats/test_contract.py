"""What every format must do. The files have no extension, so each is known by its content."""

import numpy as np
import pytest

from daq.errors import InputError
from replay.summary import summarise
from tests.replay.formats import writers
from tests.replay.formats.instruments import INSTRUMENTS
from tests.replay.formats.writers import RATE, A, B
from tests.replay.reading import opened, replayed

WRITERS = writers.WRITERS | INSTRUMENTS
pytestmark = [pytest.mark.parametrize("write", WRITERS), pytest.mark.filterwarnings("error::RuntimeWarning")]


def expected(write):
    return np.column_stack([A, B])[:, : len(WRITERS[write])]


def test_what_was_written_is_replayed(write, tmp_path):
    write(tmp_path / "record")
    record = opened(tmp_path / "record", *WRITERS[write])
    assert record.rate == RATE
    for size in (1, 10, 1000):
        np.testing.assert_allclose(replayed(record, size)[0], expected(write), rtol=1e-7)
    assert [channel.samples for channel in summarise(tmp_path / "record").channels] == [43] * len(WRITERS[write])


def test_a_cut_file_gives_a_message_or_a_true_prefix(write, tmp_path):
    write(path := tmp_path / "record")
    whole = path.read_bytes()
    ends = [*np.random.default_rng(0).integers(0, len(whole), 30), *range(len(whole) - 14, len(whole))]
    for end in ends:
        (path := tmp_path / f"cut{end}").write_bytes(whole[:end])
        try:
            record = opened(path, *WRITERS[write], rate=RATE)
            values = replayed(record)[0]
        except InputError as error:
            assert str(path) in str(error)
        else:
            np.testing.assert_allclose(values, expected(write)[: len(values)], rtol=1e-7, err_msg=f"cut at {end}")


def test_a_damaged_file_raises_nothing_but_a_message(write, tmp_path):
    write(path := tmp_path / "record")
    rng = np.random.default_rng(1)
    for trial in range(25):
        data = np.frombuffer(path.read_bytes(), np.uint8).copy()
        data[rng.integers(0, len(data), 3)] = rng.integers(0, 256, 3)
        (damaged := tmp_path / f"damaged{trial}").write_bytes(data.tobytes())
        try:
            summarise(damaged)
            replayed(opened(damaged, *WRITERS[write], rate=RATE))
        except InputError as error:
            assert str(damaged) in str(error)
