"""The library, as a user's script meets it."""

import subprocess
import sys

import numpy as np
import pytest

import shakeid
from shakeid.analysis.study.sweeps import with_settings
from tests.estimator import records


@pytest.mark.parametrize("name", ["daq.py", "estimator.py", "replay.py", "daq/__init__.py"])
def test_a_file_that_hides_one_of_our_packages_is_named(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit('it must not even run')", encoding="utf-8")
    (tmp_path / "script.py").write_text("import shakeid\nshakeid.load_rig('frame')", encoding="utf-8")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=False)
    assert f"{name.split('/')[0]} hides shakeid's own package" in done.stderr and "Rename it" in done.stderr


def test_the_seed_may_be_given_by_position():
    rig, rows = shakeid.load_rig("frame"), records.frame()[0][:1500]
    filters = rig.build_filter("rbpf", 1000, 3), rig.build_filter("rbpf", 1000, seed=3), rig.build_filter("rbpf", 1000)
    first, same, other = (each.process(rows).mean for each in filters)
    assert np.array_equal(first, same) and not np.array_equal(first, other)


def test_a_band_limit_that_is_not_applied_does_not_change_the_sd():
    rig, rows = shakeid.load_rig("frame"), records.frame()[0]
    plain, limited = (each.build_filter() for each in (rig, with_settings(rig, {"conditioning.band_limit": 30})))
    np.testing.assert_array_equal(plain.process(rows).sd, limited.process(rows).sd)
