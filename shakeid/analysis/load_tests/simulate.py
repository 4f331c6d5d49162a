"""Writes synthetic data for a rig's tests."""

import copy
import re
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.updating.response import respond
from shakeid.analysis.load_tests.model import build_specimen
from shakeid.analysis.load_tests.plan import Plan
from shakeid.output.export.delimited import heading_line, number_lines
from shakeid.rig import Rig
from shakeid.rig.linear_schema import MATRIX_KEYS
from shakeid.rig.structures import LoadSteps, MovingLoad
from shakeid.rig.text import to_yaml

_ROWS = {"moving_load": 201, "load_steps": 21, "frf": 1000}
_NOISE_SHARE = 0.01
_PLAIN = re.compile(r"[A-Za-z]\w*")  # a heading that no reader or spreadsheet takes for anything else


def simulate_tests(rig: Rig, folder: Path, seed: int) -> list[Path]:
    """Write each test's file and a copy of the rig into `folder`, and give their paths, the rig's last."""
    rng = np.random.default_rng(seed)
    with rig.explaining():
        layout = build_specimen(rig).layout
        truth = np.array([unknown.simulated for unknown in rig.spec.parameters.values()])
        layout.structure.check_stands(truth, layout.cure)
        plans = [Plan(rig.spec, layout, index) for index in range(len(rig.spec.tests))]
        tables = [_table(plan, truth, rng) for plan in plans]
    names, text = [plan.test.file for plan in plans], rig.source.text
    model = _from_anywhere(rig)
    if len(set(names)) < len(names) or not all(map(_is_plain, plans)) or model != rig.source.data["model"]:
        # The copy must read the files written here, never the measured ones that the rig points to.
        names, data = [f"test{number}.csv" for number in range(1, len(plans) + 1)], copy.deepcopy(rig.source.data)
        data["model"] = model
        data["tests"] = [
            {**test, "file": name, "channels": _headings(plan)}
            for test, name, plan in zip(data["tests"], names, plans, strict=True)
        ]
        text = to_yaml(data)
    files = {
        folder / name: content for name, content in zip([*names, rig.source.path.name], [*tables, text], strict=True)
    }
    if taken := [path for path in files if path.exists()]:
        raise InputError(f"{taken[0]}: this file exists, and simulate never overwrites. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with path.open("x", encoding="utf-8", newline="") as file:
                file.write(content)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot write here: {error.strerror}. Choose another folder."
        ) from None
    return list(files)


def _from_anywhere(rig: Rig) -> dict[str, Any]:
    """The model's keys, with the whole path of each matrix file."""

    def whole(given: Any) -> Any:
        if isinstance(given, dict):
            return {name: whole(matrix) for name, matrix in given.items()}
        return rig.resolve(given).absolute().as_posix() if isinstance(given, str) else given

    model = rig.source.data["model"]
    return {key: whole(given) if key in MATRIX_KEYS else given for key, given in model.items()}


def _is_plain(plan: Plan) -> bool:
    """Whether the test, as it is written, would read the file that `_table` makes."""
    columns = [(plan.test.channels or {}).get(name) or c.origin or name for name, c in plan.channels.items()]
    return bool(re.fullmatch(r"[\w -]+\.csv", plan.test.file)) and columns == list(_headings(plan).values())


def _headings(plan: Plan) -> dict[str, str]:
    plain = all(_PLAIN.fullmatch(name) and name != plan.swept for name in plan.channels)
    return {name: name if plain else f"channel{number}" for number, name in enumerate(plan.channels, 1)}


def _table(plan: Plan, truth: Array, rng: np.random.Generator) -> str:
    sweep = np.linspace(*_span(plan, truth), plan.test.simulate.rows or _ROWS[plan.test.type])
    experiment = plan.experiment(sweep, [plan.stated(name).quantity for name in plan.channels])
    columns = {plan.swept: sweep}
    for (name, heading), clean in zip(
        _headings(plan).items(), respond(plan.layout.structure, experiment, truth), strict=True
    ):
        share, sd = plan.test.simulate.noise, plan.noise(name)
        if share is not None or np.isnan(sd):
            sd = (_NOISE_SHARE if share is None else share) * abs(clean).max()
        for suffix, part in {"_re": clean.real, "_im": clean.imag}.items() if plan.dynamic else [("", clean)]:
            reading = part + sd * rng.normal(size=len(sweep)) + plan.offset(name)
            columns[heading + suffix] = reading / plan.stated(name).size / plan.gain(name)
    return (heading_line(columns) + number_lines(np.transpose(list(columns.values())))).decode()


def _span(plan: Plan, truth: Array) -> tuple[float, float]:
    """Unless the test says: a whole crossing, no load to full load, or the first three modes."""
    test = plan.test
    if test.simulate.range:
        return test.simulate.range
    if isinstance(test, MovingLoad):
        return 0.0, plan.layout.track(test, plan.place)[0] + max(axle.behind for axle in test.axles)
    if isinstance(test, LoadSteps):
        return 0.0, 1.0
    if test.band:
        return test.band
    if not (modes := plan.layout.structure.modes(truth, np.zeros((len(truth),) * 2))[:3]):
        raise ModelError("the model has no modes to sweep over. Give it mass, or give this test a 'band'.", plan.place)
    return 0.2 * modes[0].frequency, 1.25 * modes[-1].frequency
