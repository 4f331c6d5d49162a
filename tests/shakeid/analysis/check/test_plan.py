import numpy as np
import pytest

import shakeid
from estimator.checks.forecast import confounded, posterior
from shakeid.analysis import pace
from shakeid.analysis.check.plan import check_plan
from shakeid.analysis.check.terminal import print_check
from shakeid.rig.simulator.record import simulated_record
from tests.estimator.records import calibrated
from tests.shakeid.analysis.check.frames import written


def edited(name, folder, old, new):
    text = shakeid.load_rig(name).source.text
    assert old in text
    return written(folder, text.replace(old, new))


def types(check):
    return [finding.type for finding in check.findings]


def test_the_forecast_is_the_scatter_that_the_filter_then_shows():
    rig = calibrated("duffing")
    check, errors = check_plan(rig), []
    assert not check.findings
    assert check.modes[0].frequency == pytest.approx(5**0.5 / (2 * np.pi))
    for seed in range(20):
        ekf = rig.build_filter()
        ekf.process(simulated_record(rig, seed=seed).whole().readings)
        errors.append(
            [(ekf.parameters[name].mean - found.value) / found.sd for name, found in check.parameters.items()]
        )
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx(1.1, abs=0.5)


def test_a_slow_rate_is_named_with_its_line(tmp_path):
    rig = edited("duffing", tmp_path, "rate: 100", "rate: 3")
    finding = check_plan(rig).findings[0]
    assert (finding.type, finding.line) == ("undersampled", rig.source.line_of(("rate",)))


def test_gentle_motion_hides_the_cubic_spring(tmp_path):
    check = check_plan(edited("duffing", tmp_path, "amplitude: 4", "amplitude: 0.1"))
    assert [name for name, found in check.parameters.items() if not found.informed] == ["alpha"]
    assert "uninformed" in types(check)


def test_only_ratios_can_be_known_when_the_mass_is_unknown_too():
    # Under base motion, (m, k, c) can be scaled together unseen. The fourth parameter stands apart.
    unseen = np.array([1, 1, 1, 0]) / 3**0.5
    assert confounded(posterior(1e6 * (np.eye(4) - np.outer(unseen, unseen)))) == [[0, 1, 2]]
    assert confounded(posterior(1e6 * np.eye(4))) == []


def test_a_filter_that_cannot_keep_up_is_named(monkeypatch):
    monkeypatch.setattr(pace, "seconds_per_sample", lambda *_: 0.02)
    check = check_plan(shakeid.load_rig("duffing"))
    assert (types(check), check.filters["ekf"].load) == (["slow"], 2.0)


def test_load_tests_are_forecast_as_they_turn_out(tmp_path, capsys):
    from shakeid.analysis.load_tests.simulate import simulate_tests

    rig = shakeid.load_rig("truss")
    check = check_plan(rig)
    found = shakeid.identify(simulate_tests(rig, tmp_path, 1)[-1]).filters["neumann"].parameters
    assert [each.sd for each in check.parameters.values()] == pytest.approx(
        [each.sd for each in found.values()], rel=0.5
    )
    print_check(check, rig)
    assert "best sd after" in capsys.readouterr().out
