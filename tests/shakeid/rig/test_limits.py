import pytest

import shakeid
from shakeid.rig import shipped_rigs
from tests.shakeid.rig.test_mistakes import EQUATIONS, FRAME, refusal

BEAM = shipped_rigs()["beam"].read_text(encoding="utf-8")
TALL = FRAME.replace("{mass", "{height: 0.3, mass")


@pytest.mark.parametrize(
    ("rig", "limits", "words"),
    [
        (FRAME, "{drift_ratio: 0.02}", "storey 1 has no height"),
        (EQUATIONS, "{drift: 0.01}", "no storeys, so its drift cannot"),
        (BEAM, "{acceleration: 5}", "no storeys, so its acceleration cannot"),
        (TALL, "{drift: }", "has no value"),
        (TALL, "{drift_ratio: 2}", "For 2 %, write 0.02"),
        (TALL, "{drift: [1, 2, 3]}", "one for each of the 2 storeys"),
        (TALL, "{drift: []}", "there are 0 limits"),
        (TALL, "{base_shear: [1, 2]}", "Give one number."),
        (TALL, "{acceleration: -1}", "greater than 0"),
        (TALL, "{drif: 1}", "Did you mean 'drift'?"),
    ],
)
def test_a_limit_that_cannot_be_watched_is_refused(rig, limits, words, tmp_path):
    message = refusal(tmp_path, f"{rig}limits: {limits}\n")
    assert words in message
    assert f"line {len(rig.splitlines()) + 1}" in message


def test_a_storey_with_no_limit_needs_no_height(tmp_path):
    text = FRAME.replace("{mass: 2", "{height: 0.3, mass: 2") + "limits: {drift_ratio: [0.02, null], drift: 0.01}"
    (tmp_path / "rig.yaml").write_text(text, encoding="utf-8")
    found = [(limit.quantity, limit.storey) for limit in shakeid.load_rig(tmp_path / "rig.yaml").model.limits]
    assert found == [("drift_ratio", 1), ("drift", 1), ("drift", 2)]
