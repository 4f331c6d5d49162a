"""Each mistake is refused with the file, the line and the cure."""

import pytest

import shakeid
from shakeid.rig import shipped_rigs

FRAME = """\
model:
  type: shear_frame
  storeys:
    - {mass: 2, spring: k1, damper: 0.5}
    - {mass: 1, spring: 900}
parameters:
  k1: {guess: 1e3, sd: 300}
channels:
  table: {input: base_acceleration, unit: g}
  roof: {measures: acceleration, floor: 2, unit: g}
filters: {ekf: {}}
version: 1
"""
EQUATIONS = """\
model:
  type: equations
  states:
    x: v
    v: u - k*x
parameters:
  k: {guess: 4, sd: 1}
channels:
  drive: {input: u}
  out: {measures: x}
"""


def refusal(folder, text):
    (folder / "rig.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(shakeid.InputError) as caught:
        shakeid.load_rig(folder / "rig.yaml").build_filter("ekf", rate=100)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("spring: k1", "sprng: k1", 4, "unknown key 'sprng'. Did you mean 'spring'?"),
        ("spring: k1", "spring: k9", 4, "'k9' is neither a number nor a parameter"),
        ("mass: 1,", "mass: -1,", 5, "storeys > 2 > mass: should be above zero"),
        ("mass: 1,", "", 5, "'mass' is missing"),
        ("damper: 0.5", "damper: -0.5", 4, "should not be below 0"),
        ("spring: k1", "spring: 5", 7, "does not use this parameter"),
        ("shear_frame", "shearframe", 1, "Did you mean 'shear_frame'?"),
        ("guess: 1e3, sd: 300", "guess: 1e3", 7, "give either {guess, sd}"),
        ("guess: 1e3, sd: 300", "range: [5, 2]", 7, "low below high"),
        ("guess: 1e3", "guess: -5", 7, "cannot go below 0"),
        ("guess: 1e3", "guess: .nan", 7, "finite"),
        ("guess: 1e3", "guess: 1e15", 1, "Check that masses, guesses and the rate"),
        ("floor: 2", "floor: 3", 10, "Floors run from 1 to 2"),
        ("floor: 2, ", "", 10, "add 'floor'"),
        ("floor: 2, unit: g", "floor: 2, unit: mm", 10, "'mm' is a unit of displacement"),
        ("floor: 2", "floor: 2, noise: 0", 10, "no sensor is perfect"),
        ("floor: 2", "floor: 2, hold: true", 10, "for inputs only"),
        ("measures: acceleration", "measures: accel", 10, "acceleration"),
        ("measures: acceleration, floor: 2", "input: force, floor: 2", 8, "no channel measures"),
        ("  roof:", "  again: {input: base_velocity}\n  roof:", 10, "already gives the table's motion"),
        ("{ekf: {}}", "{ekv: {}}", 11, "unknown filter 'ekv'"),
        ("{ekf: {}}", "{ekf: {rerun: false}}", 11, "Did you mean 'reruns'?"),
        ("version: 1", "version: 2", 12, "needs a later shakeid"),
        ("k1", "x1", 7, "clashes with another column"),
    ],
)
def test_frame_mistakes(old, new, line, words, tmp_path):
    message = refusal(tmp_path, FRAME.replace(old, new))
    assert f"rig.yaml, line {line}:" in message.splitlines()[0]
    assert words in message


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("__import__('os').getpid()", "'__import__' is not a known function"),
        ("x.real", "'.' cannot stand"),
        ("x if k else u", "'if' is not a state"),
        ("k x", "write every product with *"),
        ("k*(x", "Check its brackets"),
        ("k*x, u", "not an expression"),
        ("max(k*x)", "max takes 2"),
        ("kk*x", "Did you mean 'k'?"),
        ("k*x + 1e999", "too large"),
        ("k*x + 9**9**9**9", "too large"),
        ("k*x/0", "divides by zero"),
        ("k*log(x)", "no finite value or slope at rest"),
        pytest.param("k*x" + "+x" * 500, "more than 100 operations", id="deep"),
        pytest.param("k*x" + "+x" * 5000, "the limit is 2000", id="long"),
    ],
)
def test_expressions_are_checked_and_never_run(expression, words, tmp_path):
    assert words in refusal(tmp_path, EQUATIONS.replace("u - k*x", f'"{expression}"'))


def test_names_do_not_reach_generated_code(tmp_path):
    plain, odd = tmp_path / "plain.yaml", tmp_path / "odd.yaml"
    plain.write_text(FRAME, encoding="utf-8")
    odd.write_text(FRAME.replace("k1", "'import os; k\"'").replace("mass: 2", "mass: 3"), encoding="utf-8")
    assert shakeid.load_rig(odd).model.equations == shakeid.load_rig(plain).model.equations


def test_an_unknown_rig_name_suggests_a_shipped_one():
    with pytest.raises(shakeid.InputError, match="Did you mean 'frame'"):
        shakeid.load_rig("frme")


@pytest.mark.parametrize("name", shipped_rigs())
def test_shipped_rigs_load_and_explain_themselves(name):
    assert shakeid.load_rig(name).source.text.startswith("# ")
