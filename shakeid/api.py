"""The commands as functions, for scripts and notebooks. docs/reference/library.md describes them.

Wherever a file will do, so will a DataFrame or a dictionary of arrays, with a `time` column or `rate`.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from daq.errors import InputError
from replay.channels.origins import load, origin_of
from replay.channels.selection import open_columns
from shakeid.analysis import identify as offline
from shakeid.analysis.baseline import measure_baseline
from shakeid.output import notebook  # noqa: F401  (it draws the results)
from shakeid.output.results import Result
from shakeid.output.series import Columns, KeptEstimates
from shakeid.rig import UPDATING_FILTER, Rig, load_rig

if TYPE_CHECKING:
    from shakeid.output.campaign import CampaignResult
    from shakeid.output.measured import ModesResult

AnyRig = Rig | str | os.PathLike[str] | Mapping[str, Any]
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
    origins = [origin_of(data, rate, "data" if len(files) == 1 else f"data{n}") for n, data in enumerate(files, 1)]
    rig = _rig(rig, rate)
    kinds = offline.choose_filters(rig, filters, origins, smooth=smooth)
    if kinds == [UPDATING_FILTER]:
        from shakeid.analysis.load_tests.identify import identify_tests

        if baseline is not None:
            raise InputError("Load tests have no motion to compare. Leave out the baseline.")
        return identify_tests(rig, passes=passes)
    kept, record = KeptEstimates(rig.model), rig.open_record(origins or offline.record_paths(rig, []))
    reference = None if baseline is None else measure_baseline(rig, origin_of(baseline, rate, "baseline"))
    result = offline.identify_record(
        rig, record, kinds, passes=passes or 1, seed=seed, smooth=smooth, outputs=kept, baseline=reference
    )
    vars(result)["estimates"] = kept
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

    origins = [origin_of(data, rate, "data" if len(files) == 1 else f"data{n}") for n, data in enumerate(files, 1)]
    request = job.Request(_names(inputs), _names(channels), rate, start, end)
    signals = job.read_files(origins, request) if rig is None else job.read_with_rig(_rig(rig), origins, request)
    return job.find(signals, band)[0]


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


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
