import os
import tempfile
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# The matrices are small, and BLAS threads only fight the tests' other processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# `pytest -m quick` runs these folders and files. They start few processes, and compile only a few small models.
QUICK = (
    *("daq", "replay", "test_docs.py"),
    *(f"estimator/{name}" for name in ("signals", "modal", "fitting", "tracking", "checks", "updating", "simulation")),
    *("estimator/damage/test_exact.py", "estimator/damage/test_joined_records.py", "estimator/models/test_elements.py"),
    *("shakeid/rig/test_mistakes.py", "shakeid/rig/test_text.py", "shakeid/output/test_files.py"),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(item.path.is_relative_to(Path(__file__).parent / place) for place in QUICK):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session", autouse=True)
def own_register():
    """Keeps the tests' files out of the user's register of results, where the system lets a variable move it."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", folder)
        yield


@pytest.fixture
def shared():
    """The folder of measured records and public sample files, which are not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the measured records and sample files are not beside this checkout")
    return SHARED


@pytest.fixture(autouse=True)
def loud_monitoring(monkeypatch):
    """The monitoring outlives a numerical failure, which in a test would hide a fault."""
    monkeypatch.setattr("estimator.errors.NUMERICAL", ())
