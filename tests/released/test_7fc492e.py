"""What release 7fc492e offered and wrote still works. This file and its folder are never edited to follow a change.

The release itself wrote the files in `7fc492e/`. Only public names are used here, so that no refactoring can touch it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import shakeid
from shakeid import messages

RELEASE = Path(__file__).with_name("7fc492e")
RIG, RECORDING = RELEASE / "rig.yaml", RELEASE / "recording.tdms"
SURFACE, RESULT, INSPECTED = (
    json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8")) for name in ("surface", "result", "inspected")
)
SHIPPED = """beam bouc_wen coulomb demo duffing duffing_chaotic duffing_reaction frame frame_ni frame_plain frame_serial
frame_stiffened frame_wires local_nonlinearity quake_one_storey quake_two_storeys shear_building truss"""


def command(*words):
    call = [sys.executable, "-m", "shakeid", *map(str, words)]
    done = subprocess.run(call, capture_output=True, encoding="utf-8", env=os.environ | {"COLUMNS": "200"}, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_keeps(new, old, place="result"):
    """Every key is still there, and holds the same kind of value."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}.{key} is gone"
            assert_keeps(new[key], value, f"{place}.{key}")
    elif isinstance(old, list) and old:
        assert_keeps(new[0], old[0], f"{place}[0]")
    elif old is not None and not (new is None and place.endswith(".energy")):  # see CHANGELOG.md
        assert type(new) is type(old), place


@pytest.mark.parametrize(("name", "flags"), SURFACE["flags"].items())
def test_flags(name, flags):
    assert set(flags) <= set(command(name, "--help").split())


@pytest.mark.parametrize(("name", "fields"), SURFACE["messages"].items())
def test_message_fields_keep_their_order(name, fields):
    assert list(getattr(messages, name).__struct_fields__[: len(fields)]) == fields


def refusal(folder, place, keys):
    """What is said of a rig that holds only these keys, at this place."""
    value = dict.fromkeys(keys)
    for step in reversed(place):
        value = value | step if isinstance(step, dict) else [value] if step == 0 else {step: value}
    (folder / "rig.yaml").write_text(json.dumps(value), encoding="utf-8")
    with pytest.raises(shakeid.InputError) as caught:
        shakeid.load_rig(folder / "rig.yaml")
    return str(caught.value)


@pytest.mark.parametrize("section", SURFACE["rig keys"], ids=lambda section: str(section["place"]))
def test_rig_keys(section, tmp_path):
    assert "unknown key 'never_a_key'" in refusal(tmp_path, section["place"], ["never_a_key"])
    assert "unknown key" not in refusal(tmp_path, section["place"], section["keys"])


@pytest.mark.parametrize(("kind", "options"), SURFACE["filters"].items())
def test_filter_options(kind, options):
    with pytest.raises(shakeid.InputError, match="unknown option 'never_an_option'"):  # the first unknown one is named
        shakeid.load_rig(RIG).build_filter(kind, **dict.fromkeys([*options, "never_an_option"]))


@pytest.mark.parametrize("name", SHIPPED.split())
def test_shipped_rigs(name):
    assert shakeid.load_rig(name).channels


def test_the_recording_opens_whole():
    new = json.loads(command("inspect", RECORDING, "--json"))["channels"]
    old = INSPECTED["channels"]
    assert [{key: found[key] for key in channel} for found, channel in zip(new, old, strict=True)] == old


def test_the_result_keeps_its_keys_and_serves_as_a_prior():
    new = json.loads(command("identify", RIG, RECORDING, "--prior", RELEASE / "result.json", "--json"))
    assert_keeps(new, RESULT)
    assert (new["format"], new["samples"], new["rate"]) == (1, RESULT["samples"], RESULT["rate"])
    assert new["filters"]["ekf"]["parameters"]["k1"]["mean"] == pytest.approx(3000, rel=0.01)


def test_a_program_that_steps_a_filter():
    rig = shakeid.load_rig(RIG)
    assert (rig.name[:11], rig.channels, rig.filters) == ("Two storeys", ["table", "a1", "a2"], ["ekf"])
    ekf = rig.build_filter("ekf", rate=200, seed=0, reruns=False, changes=False)
    ekf.step([0.0, 0.0, 0.0])
    block = ekf.process(np.zeros((50, 3)))
    assert block.names == ("x1", "x2", "v1", "v2", "k1", "k2", "c1", "c2")
    assert block.mean.shape == block.sd.shape == (50, 8)
    assert block.predicted.shape == (50, 2)
    assert block.time[0] == 1 / 200
    assert block["k1"][-1] == ekf.parameters["k1"].mean == 3500
    assert ekf.states["x1"].mean == pytest.approx(0)
    assert ekf.modes[0].frequency > ekf.modes[0].frequency_sd > 0
    assert (list(ekf.events), ekf.diagnostics["outliers"]) == ([], 0)
    assert ekf.nis is None or ekf.nis >= 0


def test_a_program_that_identifies():
    result = shakeid.identify(shakeid.load_rig(RIG), RECORDING, filters=["ekf"], passes=2, seed=1)
    found = result.filters["ekf"]
    assert (result.format, result.samples, result.lost, found.lost) == (1, RESULT["samples"], 0, 0)
    k2 = found.parameters["k2"]
    assert k2.mean == pytest.approx(2400, rel=0.01)
    assert (k2.informed, k2.quantiles, type(k2.sd_is_lower_bound)) == (True, None, bool)
    assert all(set(each) >= {"parameters", "moved", "nis"} for each in found.passes) and found.passes
    assert all(set(event) >= {"type", "time", "filter", "message"} for event in result.events)


def test_a_program_that_subscribes():
    assert (messages.PROTOCOL, messages.DEFAULT_ADDRESS) == (1, "tcp://127.0.0.1:7412")
    with pytest.raises(shakeid.InputError):
        shakeid.subscribe("not an address", topics=["estimate/ekf"], keys=None)
