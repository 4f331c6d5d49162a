"""Checks a planned test, before there is any record."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.blocks import Block
from daq.errors import InputError
from estimator.checks.forecast import confounded, information, posterior
from estimator.compiler.modes import find_modes
from estimator.compiler.numeric import NumericModel
from estimator.demands.systematic import systematic_sd
from estimator.estimates import INFORMED_SHARE, Array
from estimator.verdict.misfit import LEAST_SAMPLES
from shakeid.analysis import pace
from shakeid.analysis.check.results import Finding, Pace, PlanCheck, PlannedMode, Precision
from shakeid.analysis.check.virtual import judge_virtual
from shakeid.analysis.prediction.motion_file import read_motion
from shakeid.rig import UPDATING_FILTER, Rig, load_rig
from shakeid.rig.conditioning import build_conditioner
from shakeid.rig.keys.simulation import SimulationSource
from shakeid.rig.simulator.record import SimulatedRecord, simulated_record

WORK = 4e8  # samples × passes × (states + parameters)²: a few seconds
MOST_SAMPLES = 60_000
LEAST_SIMULATED = 2000
VAGUE = 0.3  # of the prior's sd: parameters that trade off but end surer than this are no worry


def check_plan(rig: Rig) -> PlanCheck:
    check = PlanCheck()
    if rig.spec.tests:
        _forecast_load_tests(rig, check)
        return check
    record = simulated_record(rig.as_planned(), finite=True)
    check.rate = rate = build_conditioner(rig, record.rate).rate
    if rig.spec.rate is None:
        check.notes.append(f"The rig gives no 'rate', so {record.rate:g} Hz is assumed.")
    _judge_sampling(rig, rate, check)
    if rig.model.states_that_are("input"):
        check.notes.append("With a virtual input, the parameters come from the measured modes, and have no forecast.")
    elif rig.model.parameters:
        _forecast(rig, record, check)
    judge_virtual(rig, check)
    _read_planned(rig, check)
    _time_filters(rig, rate, check)
    return check


def _judge_sampling(rig: Rig, rate: float, check: PlanCheck) -> None:
    guess = np.array([item.guess for item in rig.model.parameters])
    modes = find_modes(NumericModel(rig.model), guess, np.zeros((len(guess),) * 2))
    check.modes = [PlannedMode(mode.frequency, mode.damping, rate / mode.frequency) for mode in modes]
    if not modes:
        return
    top, limit = modes[-1].frequency, rig.spec.conditioning.band_limit
    interpolated = any(not sensor.hold for sensor in rig.model.inputs)
    if rate < top * (LEAST_SAMPLES if interpolated else 2):
        harm = "it will be aliased" if rate < 2 * top else "interpolating the input will bias the estimates"
        message = (
            f"At {rate:.4g} Hz the guessed mode at {top:.3g} Hz has {rate / top:.1f} samples a period, so {harm}."
            f" Run the filters at {np.ceil(LEAST_SAMPLES * top):g} Hz or more."
        )
        place = ("conditioning",) if rig.spec.conditioning.rate or limit else ("rate",)
        check.findings.append(Finding("undersampled", [], message, rig.source.line_of(place)))
    if limit and limit < top:
        check.notes.append(f"The band limit of {limit:g} Hz removes the guessed mode at {top:.3g} Hz.")


def _forecast(rig: Rig, record: SimulatedRecord, check: PlanCheck) -> None:
    model = rig.model
    affordable = WORK / (len(model.parameters) + 2) / len(model.names) ** 2
    part = replace(record, samples=min(record.samples, int(np.clip(affordable, LEAST_SIMULATED, MOST_SAMPLES))))
    conditioner = build_conditioner(rig, record.rate)
    conditioned = conditioner.feed(Block(0, part.whole().readings))
    noise = [float(sd) for sd in record.sensors.noise[: len(model.sensors)] * np.sqrt(conditioner.rate / record.rate)]
    sensors = [replace(sensor, noise=sd or sensor.noise) for sensor, sd in zip(model.sensors, noise, strict=True)]
    model = replace(model, inputs=tuple(sensors[: len(model.inputs)]), measures=tuple(sensors[len(model.inputs) :]))
    values = np.array([unknown.simulated for unknown in rig.spec.parameters.values()])
    with rig.explaining():
        found = information(model, conditioner.rate, values, conditioned.values)
    _judge_parameters(rig, values, posterior(found), systematic_sd(rig.model, values, values, None), check)

    check.samples = part.samples
    source = rig.spec.source if isinstance(rig.spec.source, SimulationSource) else None
    motion = (
        "the rig's planned motion" if source and (source.motion or source.motions) else "default broad-band shaking"
    )
    whole = "" if part.samples == record.samples else f" (of {record.samples / record.rate:.4g} s)"
    check.notes.append(
        f"The forecast is for {part.samples / record.rate:.4g} s{whole} of {motion}. It holds if the model is exact;"
        " on a real structure, model error usually outweighs noise."
    )
    stated = source.sensors if source else {}
    if unstated := [f"'{s.name}'" for s in rig.model.sensors if s.noise is None and s.name not in stated]:
        share = (source or SimulationSource(type="simulation")).noise_share
        check.notes.append(f"No 'noise' is given for {', '.join(unstated)}, so {100 * share:g}% of the rms is assumed.")
    for notice in conditioned.notices:
        if not any(finding.message == notice.message for finding in check.findings):
            names = [name for name in rig.channels if notice.message.startswith(f"'{name}'")]
            check.findings.append(Finding("clipping", names, notice.message, rig.source.line_of(("channels", *names))))


def _judge_parameters(rig: Rig, values: Array, covariance: Array, systematic: Array, check: PlanCheck) -> None:
    """`covariance` is per prior sd. `systematic` is the sd that the masses and the sensors' scales add."""
    names, shares = list(rig.spec.parameters), np.sqrt(covariance.diagonal()).tolist()
    for j, (name, unknown) in enumerate(rig.spec.parameters.items()):
        prior_sd, informed = unknown.moments[1], shares[j] < INFORMED_SHARE
        sd = float(np.hypot(shares[j] * prior_sd, systematic[j] * informed))
        check.parameters[name] = Precision(float(values[j]), sd, prior_sd, informed)
    check.confounded = [[names[i] for i in group] for group in confounded(covariance)]
    if hidden := [name for name, found in check.parameters.items() if not found.informed]:
        message = (
            f"This test says almost nothing about {', '.join(hidden)}. Use fixed values, other sensors or more load."
        )
        check.findings.append(Finding("uninformed", [], message, rig.source.line_of(("parameters", hidden[0]))))
    for group in check.confounded:
        if any(shares[names.index(name)] > VAGUE for name in group):
            message = f"This test barely tells {', '.join(group)} apart. Fix one of them, or add a sensor or a load."
            check.findings.append(Finding("confounded", [], message, rig.source.line_of(("parameters", group[0]))))


def _read_planned(rig: Rig, check: PlanCheck) -> None:
    for index, motion in enumerate(rig.spec.planned):
        try:
            read_motion(rig.playable(), [rig.resolve(file) for file in motion.file])
        except InputError as error:
            check.findings.append(Finding("planned", [], str(error), rig.source.line_of(("planned", index))))


def _time_filters(rig: Rig, rate: float, check: PlanCheck) -> None:
    for kind in (kind for kind in rig.filters if kind != UPDATING_FILTER):
        load = rate * pace.seconds_per_sample(rig.build_filter(kind, rate), rig.model)
        advice = pace.advice(kind, load, getattr(rig.options(kind), "particles", None))
        check.filters[kind] = Pace(load, advice is None)
        if advice:
            check.findings.append(Finding("slow", [], advice, rig.source.line_of(("filters", kind))))


def _forecast_load_tests(rig: Rig, check: PlanCheck) -> None:
    from estimator.updating.kalman import Pass, Prior
    from estimator.updating.measurement import Squares
    from estimator.updating.noise import first_noise
    from shakeid.analysis.load_tests.model import build_specimen, tolerance_of
    from shakeid.analysis.load_tests.plan import Plan
    from shakeid.analysis.load_tests.readings import read_test
    from shakeid.analysis.load_tests.simulate import simulate_tests

    with tempfile.TemporaryDirectory() as folder, rig.explaining():
        planned = load_rig(simulate_tests(rig, Path(folder), 0)[-1])
        layout, unknowns = build_specimen(rig)
        plans = [Plan(planned.spec, layout, index) for index in range(len(rig.spec.tests))]
        measurements = [read_test(plan, planned.resolve(plan.test.file))[0] for plan in plans]
    values = np.array([unknown.simulated for unknown in rig.spec.parameters.values()])
    check.samples = sum(measurement.readings.shape[1] for measurement in measurements)
    if not unknowns:
        check.notes.append("The rig has no parameters, so there is nothing to identify.")
        return
    prior = Prior(unknowns)
    modes = layout.structure.modes(prior.start, np.zeros((len(values),) * 2))[:3]
    check.modes = [PlannedMode(mode.frequency, mode.damping, None) for mode in modes]
    tests = [Squares(m, first_noise(m), np.zeros(len(m.channels), bool)) for m in measurements]
    covariance = Pass.about(values, layout.structure, prior, tests).covariance
    systematic = tolerance_of(rig, unknowns, measurements) * values * [bool(item.scales) for item in unknowns]
    _judge_parameters(rig, values, covariance / np.outer(prior.sd, prior.sd), systematic, check)
    check.notes.append(
        "The forecast is for the tests as 'shakeid simulate' would run them, and holds if the model is exact."
        " Their files were not read: 'shakeid identify' names a channel that does not fit."
    )
