"""The commands as functions, for scripts and notebooks. docs/reference/library.md describes them.

Wherever a file will do, so will a DataFrame or a dictionary of arrays, with a `time` column or `rate`.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from daq.errors import InputError
from replay.channels.origins import Origin, load, origin_of
from replay.channels.selection import open_columns
from shakeid.analysis import identify as offline
from shakeid.analysis.baseline import measure_baseline
from shakeid.output import notebook  # noqa: F401  (it draws the results)
from shakeid.output.prediction import Prediction
from shakeid.output.provenance import provenance_of
from shakeid.output.results import Result
from shakeid.output.series import Columns, KeptEstimates
from shakeid.rig import UPDATING_FILTER, Rig, load_rig
from shakeid.rig.fit import load_fit

if TYPE_CHECKING:
    from shakeid.output.campaign import CampaignResult
    from shakeid.output.measured import ModesResult

AnyRig = Rig | str | os.PathLike[str] | Mapping[str, Any]
AnyFit = Result | str | os.PathLike[str] | Mapping[str, Any]
Data = Any  # a file's path, a DataFrame, or a dictionary of arrays


def identify(
    rig: AnyRig,
    *files: Data,
    filters: Sequence[str] | None = None,
    passes: int | None = None,
    seed: int = 0,
    smooth: bool = False,
    rate: float | None = None,
    baseline: Data = None,
) -> Result:
    """Identify `rig` from a record, or from its load tests. The result has the fields of `shakeid identify --json`."""
    origins = _origins(files, rate)
    rig = _rig(rig, rate)
    kinds = offline.choose_filters(rig, filters, origins, smooth=smooth)
    if kinds == [UPDATING_FILTER]:
        from shakeid.analysis.load_tests.identify import identify_tests

        if baseline is not None:
            raise InputError("Load tests have no motion to compare. Leave out the baseline.")
        return identify_tests(rig, passes=passes)
    origins = origins or list(offline.record_paths(rig, []))
    kept, record = KeptEstimates(rig.model), rig.open_record(origins)
    healthy = None if baseline is None else origin_of(baseline, rate, "baseline")
    reference = None if healthy is None else measure_baseline(rig, healthy)
    result = offline.identify_record(
        rig, record, kinds, passes=passes or 1, seed=seed, smooth=smooth, outputs=kept, baseline=reference
    )
    options = {"filter": kinds, "passes": passes, "smooth": smooth, "baseline": healthy, "seed": seed, "rate": rate}
    result.provenance, vars(result)["estimates"] = provenance_of("identify", rig, origins, options), kept
    return result


def modes(
    *files: Data,
    inputs: Sequence[str] = (),
    channels: Sequence[str] = (),
    rate: float | None = None,
    band: tuple[float, float] | None = None,
    rig: AnyRig | None = None,
    start: float | None = None,
    end: float | None = None,
) -> "ModesResult":
    """Measure frequencies, damping and shapes, with no model. With no `inputs`, from the responses alone."""
    from shakeid.analysis import modes as job

    origins = _origins(files, rate)
    request = job.Request(_names(inputs), _names(channels), rate, start, end)
    own = None if rig is None else _rig(rig)
    result = job.find(job.read_with_rig(own, origins, request) if own else job.read_files(origins, request), band)[0]
    result.provenance = provenance_of("modes", own, origins, {**vars(request), "band": band})
    return result


def campaign(
    rig: AnyRig, *runs: Data, filters: Sequence[str] | None = None, seed: int = 0, rate: float | None = None
) -> "CampaignResult":
    """Identify each run, in order, and compare it with the first. A run that cannot be used has an `error`."""
    from shakeid.analysis.campaign import run_campaign

    origins = [origin_of(data, rate, f"run{number}") for number, data in enumerate(runs, 1)]
    result = run_campaign(_rig(rig, rate), origins, filters, seed).result
    for run in result.runs:
        if run.error:
            warnings.warn(run.error, stacklevel=2)
    return result


def predict(
    rig: AnyRig, *files: Data, fit: AnyFit, scale: ArrayLike = 1.0, seed: int = 0, rate: float | None = None
) -> Prediction:
    """Play a motion through the model as `fit` leaves it. Several scales give a `curve`."""
    from shakeid.analysis.prediction import curve

    origins, rig, scales = _origins(files, rate), _rig(rig), np.ravel(scale).astype(float).tolist()
    found = curve.predict(load_fit(rig.with_rate(rate or rig.spec.rate), _fit(fit)), origins, scales, seed)
    options = {"fit": given if isinstance(given := _fit(fit), Path) else None, "scale": scales, "seed": seed}
    found.provenance = provenance_of("predict", rig, origins, options | {"rate": rate})
    return found


def export(rig: AnyRig, out: str | os.PathLike[str], *, fit: AnyFit | None = None) -> list[str]:
    """Write the model in the format that the suffix of `out` names. Returns notes on what the file leaves out."""
    from shakeid.analysis.model_export import export_model

    return export_model(_rig(rig), _fit(fit), Path(out))


def read(file: Data, *, channels: Sequence[str] = (), rate: float | None = None) -> Columns:
    """A record of any format, as `time` and its channels by name. A missing reading is NaN."""
    from shakeid.analysis.modes import read_whole

    chosen = open_columns(load([origin_of(file, rate)]), (), _names(channels), rate, only_motion=False)
    values, record = read_whole(chosen.record, len(chosen.units)), chosen.record
    arrays = {"time": np.arange(len(values)) / record.rate} | dict(zip(chosen.units, values.T, strict=True))
    return Columns(arrays, {"time": "s", **chosen.units}, record.rate, list(record.notes))


def _rig(rig: AnyRig, rate: float | None = None) -> Rig:
    found = rig if isinstance(rig, Rig) else load_rig(rig)
    return found if rate is None else found.with_rate(rate)


def _origins(files: Sequence[Data], rate: float | None) -> list[Origin]:
    return [origin_of(data, rate, "data" if len(files) == 1 else f"data{n}") for n, data in enumerate(files, 1)]


def _fit(fit: AnyFit | None) -> Any:
    return Path(fit) if isinstance(fit, str | os.PathLike) else fit


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
