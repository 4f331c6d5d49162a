"""Test files as people save them."""

import numpy as np
import pytest
import pyuff

from daq.errors import InputError
from shakeid.analysis.load_tests.identify import identify_tests
from tests.shakeid.analysis.load_tests.rigs import (
    ACCELERANCE,
    HERTZ,
    RECEPTANCE,
    C,
    K,
    means,
    oscillator,
    saved,
    span,
    table,
)

A, G = ACCELERANCE, 9.80665
MOBILITY = 2j * np.pi * HERTZ * RECEPTANCE
SPOILED = np.where((HERTZ < 1) | (HERTZ > 7), 50, A)
FILES = {
    "parts": (oscillator(), table("frequency,a_re,a_im", HERTZ, A.real, A.imag)),
    "parts, other spelling": (oscillator(), table("Freq (Hz),A imag,A real", HERTZ, A.imag, A.real)),
    "parts by number": (oscillator(channels={"a": [3, 2]}), table("", HERTZ, A.imag, A.real)),
    "complex cells, no heading": (oscillator(), table("", HERTZ + 0j, A, separator=";")),
    "from": (oscillator({"from": 3}), table("", HERTZ, 0 * A, A)),
    "a device's from": (oscillator({"from": "Dev1/ai0"}), table("frequency,b,a", HERTZ, 0 * A, A)),
    "descending, from 0 Hz": (oscillator(), table("frequency,a", [*HERTZ[::-1], 0], [*A[::-1], 9 + 0j])),
    "radians": (oscillator(), table("omega [rad/s],a", 2 * np.pi * HERTZ, A)),
    "band": (oscillator(band=[1, 7]), table("frequency,a", HERTZ, SPOILED)),
    "channel in g": (oscillator({"unit": "g"}), table("frequency,a", HERTZ, A / G)),
    "channel in volts": (oscillator({"unit": "g", "scale": -10}), table("frequency,a", HERTZ, A / G / -10)),
    "heading's unit": (oscillator({"unit": "g"}), table("frequency,a (mm/kN)", HERTZ, 1e6 * RECEPTANCE)),
    "test's unit": (oscillator({"scale": 10}, unit="(mm/s)/N"), table("frequency,a (g/N)", HERTZ, 1e3 * MOBILITY)),
    "kind": (oscillator(kind="mobility"), table("frequency,a", HERTZ, MOBILITY)),
    "receptance": (oscillator({"measures": "displacement"}), table("frequency,a", HERTZ, RECEPTANCE)),
}


@pytest.mark.parametrize("case", FILES)
def test_every_form_of_frequency_response_gives_the_truth(case, tmp_path):
    assert means(saved(tmp_path, *FILES[case])) == pytest.approx([K, C], rel=1e-4)


def test_universal_file(tmp_path):
    function = {"type": 58, "binary": 0, "func_type": 4, "id1": "top", "x": HERTZ, "data": A / G}
    function |= {"rsp_node": 1, "rsp_dir": 1, "ref_node": 1, "ref_dir": 1, "abscissa_spacing": 1}
    function |= {"abscissa_spec_data_type": 18, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 13}
    function |= {"ordinate_axis_units_lab": "g", "orddenom_axis_units_lab": "N"}
    pyuff.UFF(str(tmp_path / "hammer.uff")).write_sets(function, mode="add")
    rig = saved(tmp_path, oscillator(file="hammer.uff", channels={"a": "top"}))
    assert means(rig) == pytest.approx([K, C], rel=1e-4)


def test_signs_and_units_of_a_beam_s_sensors(tmp_path):
    a, rigidity, rig = np.linspace(0, 4, 17), 1.3e6, span()
    near = np.minimum(a, 4 - a)
    deflection = 1000 * near * (48 - 4 * near**2) / (48 * rigidity)
    rotation = 1000 * a * (4 - a) * (8 - a) / (24 * rigidity)
    strain = 0.1 * 1000 * near / 2 / rigidity
    rig["channels"] |= {
        "r": {"measures": "rotation", "node": 0, "unit": "deg", "offset": 0.5},
        "e": {"measures": "strain", "x": 2, "depth": 0.1, "unit": "microstrain"},
        "unused": {"measures": "acceleration", "node": 1},
    }
    text = table("position (mm),w (mm),r,e", 1e3 * a, 1e3 * deflection, np.degrees(rotation) + 0.5, 1e6 * strain)
    assert means(saved(tmp_path, rig, text + "2000,,,\n")) == pytest.approx([rigidity], rel=1e-5)


def test_noise_is_in_the_channel_s_unit(tmp_path):
    rig = span()
    rig["channels"]["w"]["unit"] = "mm"
    rig["tests"] = [{"type": "load_steps", "file": "data.csv", "loads": [{"x": 2, "load": 750}], "noise": 0.01}]
    found = identify_tests(saved(tmp_path, rig, "factor,w\n1,1.0\n")).filters["neumann"].parameters["EI"]
    assert (found.mean, found.sd) == pytest.approx((1e6, 1e6 * np.linalg.norm([0.01, 0.02, 0.02])), rel=1e-3)


@pytest.mark.parametrize(
    ("rig", "data", "message"),
    [
        (oscillator(), None, "no such file"),
        (oscillator(), table("frequency,a", HERTZ, abs(A)), "needs its phase"),
        (oscillator(), table("frequency,b,c", HERTZ, A, A), "no column 'a'.*frequency, b, c"),
        (oscillator(), table("frequency,b", HERTZ, A), "no column 'a'"),
        (oscillator(), table("a_re,a_im", A.real, A.imag), "no column gives each row's frequency"),
        (oscillator(band=[20, 30]), table("frequency,a", HERTZ, A), "band: no line.*0.5 to 8 Hz"),
        (oscillator(kind="mobility"), table("frequency,a (g/N)", HERTZ, A), "is in g/N, but the rig expects velocity"),
        (oscillator(unit="mm"), table("frequency,a", HERTZ, A), "per force"),
        (oscillator({"unit": "g"}, kind="mobility"), table("frequency,a", HERTZ, A), "no unit of mobility"),
        (span(), "position,w\n5,0.1\n6,0.1\n", "no row of this test loads"),
        (span(), "time,w\n0,0.1\n1,0.1\n2,0.1\n", "no column gives each row's position"),
        (span(), "position,w\n1,1+2j\n2,1+1j\n", "needs real readings"),
        (span(), "position,w\n1,1e300\n2,1\n", "Blank such cells"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_cannot_serve_is_explained(rig, data, message, tmp_path):
    with pytest.raises(InputError, match=message):
        identify_tests(saved(tmp_path, rig, data))


def test_the_rig_says_how_to_read_a_test_s_file(tmp_path):
    text = table("frequency:a_re:a_im\nHz:left:right\n1:9:9", HERTZ, A.real, A.imag, separator=":")
    reading = {"header_row": 1, "data_row": 4, "separator": ":", "time_column": "only in its records"}
    assert means(saved(tmp_path, oscillator() | {"reading": reading}, text)) == pytest.approx([K, C], rel=1e-4)


@pytest.mark.parametrize("heading", ["", "Unnamed: 0", "No."])
def test_row_numbers_are_not_taken_for_frequencies(heading, tmp_path):
    with pytest.raises(InputError, match="no column gives each row's frequency"):
        identify_tests(saved(tmp_path, oscillator(), table(f"{heading},f,a", np.arange(len(A)), HERTZ, A)))
