import os

import numpy as np
import pytest

from tests.shakeid.live.lab import CHANNELS, Lab, offline, shaken_frame


@pytest.fixture(scope="session")
def rows():
    return shaken_frame()


@pytest.fixture(scope="session")
def record(rows, tmp_path_factory):
    """Two minutes of the frame: long enough that a test, not the record, ends a paced run."""
    path = tmp_path_factory.mktemp("live") / "shaken.npz"
    np.savez(path, **dict(zip(CHANNELS, rows.T, strict=True)))
    return path


@pytest.fixture(scope="session")
def compiled(rows):
    """So that no test's patience is spent on compiling."""
    offline(rows[:10])


@pytest.fixture
def lab(tmp_path, compiled):
    if os.name != "posix":
        pytest.skip("these tests signal process groups, as a POSIX terminal does")
    lab = Lab(tmp_path)
    yield lab
    lab.close()
