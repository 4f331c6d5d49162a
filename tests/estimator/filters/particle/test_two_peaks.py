"""A sensor that reads the square of the displacement: the EKF sees nothing at rest, and particles must carry on."""

import numpy as np
import pytest

import shakeid
from tests.estimator.filters.particle.cases import DAMPING, STIFFNESS, exact_step

RIG = f"""
rate: 100
model:
  type: equations
  states: {{x: v, v: -k*x - {DAMPING}*v}}
  process_noise: {{v: 2}}
  initial: {{x: 0.3, v: 1}}
parameters:
  k: {{range: [20, 70]}}
channels:
  y: {{measures: x**2, noise: 0.01, offset: 0}}
"""


@pytest.mark.parametrize(("kind", "plain"), [("bootstrap", False), ("bootstrap", True), ("sis", False)])
def test_particles_identify_what_the_ekf_cannot(kind, plain, tmp_path):
    (tmp_path / "rig.yaml").write_text(RIG, encoding="utf-8")
    rig, rng = shakeid.load_rig(tmp_path / "rig.yaml"), np.random.default_rng(0)
    F, _, Q = exact_step(STIFFNESS, DAMPING, 2)
    x, rows = np.array([0.2, 0]), 0.01 * rng.normal(size=(2000, 1))
    for row, kick in zip(rows, rng.multivariate_normal([0, 0], Q, len(rows)), strict=True):
        row += x[0] ** 2
        x = F @ x + kick
    ekf, particles = rig.build_filter("ekf"), rig.build_filter(kind, particles=20_000, plain=plain)
    ekf.process(rows)
    particles.process(rows)
    assert not ekf.parameters["k"].informed

    found = particles.parameters["k"]
    assert found.informed and found.sd_is_lower_bound
    assert found.mean == pytest.approx(STIFFNESS, abs=6)
    assert 0.5 < found.sd < 4  # a noiseless record of x itself would allow 1.8
    assert particles.nis == pytest.approx(1, abs=0.15)
    assert not particles.events
