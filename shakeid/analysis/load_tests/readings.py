"""Reads a test's file into SI readings."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.errors import InputError, suggest
from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.updating.measurement import Measurement
from replay.channels.assembly import read_signals
from replay.names import folded, names_counter, names_time
from replay.options import NONE, options_for
from replay.table import Signal
from shakeid.analysis.load_tests.plan import Plan, Scale, scale_of
from shakeid.rig.structures import Column, FrequencyResponse

_PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"))
_HERTZ = {"hz": 1.0, "khz": 1e3, "rad/s": 0.5 / np.pi, "rad/sec": 0.5 / np.pi, "rpm": 1 / 60, "cpm": 1 / 60}
_ROW_HEADING = re.compile(r"unnamed: \d+|(row|line|n[or]?|num|number|count|i|id|idx|#)\.?", re.IGNORECASE)
_LARGEST = 1e100  # no reading in SI comes near it, and its square is still finite


def read_test(plan: Plan, path: Path) -> tuple[Measurement, Array]:
    """The test's measurement, and each row's position, factor or frequency."""
    table = _Table(plan, path)
    columns = {name: table.columns_of(name) for name in plan.channels}
    sweep = table.sweep([signal for signals in columns.values() for signal in signals])
    kept = np.flatnonzero(np.isfinite(sweep))
    if isinstance(plan.test, FrequencyResponse):
        low, high = plan.test.band or (0.0, np.inf)
        kept = kept[(sweep[kept] > 0) & (sweep[kept] >= low) & (sweep[kept] <= high)]  # 0 Hz holds only offsets
        kept = kept[np.argsort(sweep[kept], kind="stable")]
        if not kept.size and plan.test.band:
            found = f"{path.name} runs from {np.nanmin(sweep):g} to {np.nanmax(sweep):g} Hz"
            raise ModelError(f"no line lies in this band: {found}. Correct it.", (*plan.place, "band"))

    readings, quantities = [], []
    for name, signals in columns.items():
        values = signals[0].values if len(signals) == 1 else signals[0].values + 1j * signals[1].values
        if not np.isfinite(values := values[kept]).any():
            raise InputError(f"{path}: '{signals[0].name}' holds no readings. List the other channels in 'channels'.")
        if np.nanmax(abs(values)) > _LARGEST:
            raise InputError(f"{path}: '{signals[0].name}' holds {np.nanmax(abs(values)):g}. Blank such cells.")
        scale = _scale(plan, name, signals[0], path)
        readings.append(values * plan.gain(name) * scale.size - plan.offset(name))
        quantities.append(scale.quantity)
    experiment = plan.experiment(sweep[kept], quantities)
    if not experiment.forces.any() and not experiment.local.any():
        cure = f"Check the loads, and the '{plan.swept}' column of {path.name}."
        raise ModelError(f"no row of this test loads the structure. {cure}", plan.place)
    measurement = Measurement(
        name=path.name,
        channels=tuple(plan.channels),
        experiment=experiment,
        readings=np.array(readings),
        noise=np.array([plan.noise(name) for name in plan.channels]),
        zeroed=np.array([channel.offset is not None for channel in plan.channels.values()]),
    )
    return measurement, sweep[kept]


def _scale(plan: Plan, name: str, signal: Signal, path: Path) -> Scale:
    """A unit that the file states is believed, unless the rig gives the test a unit or the channel a calibration."""
    stated, found = plan.stated(name), scale_of(signal.unit, plan.dynamic)
    if found is None or getattr(plan.test, "unit", None) or abs(plan.gain(name)) != 1:
        return stated
    if not plan.allows(name, found.quantity):
        cure = "Correct the test's 'kind', or overrule the file with its 'unit'." if plan.dynamic else "Correct one."
        raise InputError(f"{path}: '{signal.name}' is in {signal.unit}, but the rig expects {stated.quantity}. {cure}")
    return found


class _Table:
    """Finds a test's columns in its file."""

    def __init__(self, plan: Plan, path: Path) -> None:
        # Its rows are loads or frequencies, so what the rig says of clocks and interleaved sensors does not apply.
        options = replace(options_for(path, plan.reading), time_column=None, time_unit=None, sensor_column=NONE)
        self._plan, self._path, self._signals = plan, path, read_signals(path, options)

    def columns_of(self, name: str) -> list[Signal]:
        """One column, or a real and an imaginary one."""
        plan = self._plan
        origin = (plan.test.channels or {}).get(name) or plan.channels[name].origin or name
        if isinstance(origin, tuple):
            found = [signal for part in origin for signal in self._find(part)]
            if not plan.dynamic or len(found) != 2 or any(np.iscomplexobj(signal.values) for signal in found):
                message = f"should be two real columns of a frequency response. {self._listing()}"
                raise ModelError(message, (*plan.place, "channels", name))
            return found
        # A live rig's `from` names a device's channel, which an analyser's file knows nothing of.
        tried = [origin] if (plan.test.channels or {}).get(name) else [origin, name]
        found = next((signals for signals in map(self._find_whole, tried) if signals), []) or (
            self._in_order(name) if origin == name else []
        )
        if not found:
            hint = suggest(str(origin), [signal.name for signal in self._signals])
            raise InputError(
                f"{self._path}: there is no column '{origin}' for the channel '{name}'. {self._listing()} "
                + (f"{hint} " if hint.startswith("Did") else "")
                + f"In the test, list the channels that it reads, with their columns: 'channels: {{{name}: 2}}'."
            )
        if len(found) == 1 and np.iscomplexobj(found[0].values) != plan.dynamic:
            needed = (
                f"a frequency response needs its phase. Give complex cells, or columns '{name}_re' and '{name}_im'."
                if plan.dynamic
                else "a static test needs real readings. Check the test's 'type' and 'file'."
            )
            raise InputError(
                f"{self._path}: '{found[0].name}' is {'real' if plan.dynamic else 'complex'}, but {needed}"
            )
        return found

    def sweep(self, used: list[Signal]) -> Array:
        """The format's own frequency axis, or the column named for what is swept, or the first."""
        plan, path = self._plan, self._path
        if len({signal.column for signal in used}) < len(used):
            raise ModelError(f"two channels read the same column of {path.name}. Give each its own.", plan.place)
        if len({len(signal.values) for signal in used}) > 1:
            raise InputError(f"{path}: the channels differ in length. List them as separate tests, with 'channels'.")
        if plan.dynamic and (axis := used[0].frequencies) is not None:
            if not all(signal.frequencies is not None and np.allclose(signal.frequencies, axis) for signal in used):
                raise InputError(f"{path}: the channels' frequencies differ. List them as separate tests.")
            return axis
        column = (self._find(plan.swept) or self._signals)[0]
        values = column.values.real
        wrong = any(column is signal for signal in used) or names_time(column.name) or names_counter(column.name)
        wrong |= _numbers_rows(column, self._signals)
        if wrong or len(values) != len(used[0].values) or np.any(abs(column.values.imag) > 0):
            raise InputError(
                f"{path}: no column gives each row's {plan.swept}. Put it first, or name it '{plan.swept}'."
            )
        if not np.any(np.isfinite(values) & ((values > 0) | (not plan.dynamic))) or np.nanmax(abs(values)) > 1e12:
            raise InputError(f"{path}: '{column.name}' holds no usable {plan.swept}. Check its cells.")
        if plan.dynamic:
            return values * _HERTZ.get((column.unit or "").lower(), 1.0)
        scale = scale_of(column.unit, per_force=False)
        return values * scale.size if scale and scale.quantity == "displacement" and plan.swept_unit else values

    def _find(self, column: Column) -> list[Signal]:
        found = [signal for signal in self._signals if signal.name == column] or [
            signal for signal in self._signals if _key(signal.name) == _key(str(column))
        ]
        if isinstance(column, int) or (not found and column.isdecimal()):
            return [signal for signal in self._signals if signal.column == int(column)]
        if len(found) > 1:
            cure = f"Choose by number, as in 'channels: {{NAME: {found[0].column}}}'."
            raise InputError(f"{self._path}: {len(found)} columns are called '{column}'. {cure}")
        return found

    def _find_whole(self, column: Column) -> list[Signal]:
        if self._plan.dynamic and isinstance(column, str):
            for parts in _PARTS:
                for form in ("{column}_{part}", "{part}_{column}"):
                    found = [s for part in parts for s in self._find(form.format(column=column, part=part))]
                    if len(found) == 2:
                        return found
        return self._find(column)

    def _in_order(self, name: str) -> list[Signal]:
        """A file without headings, with just one column for each channel after the first, is in the channels' order."""
        names, signals = list(self._plan.channels), self._signals
        if signals[0].frequencies is not None:  # a lone function can only be the lone channel's
            return signals if len(signals) == len(names) == 1 else []
        unnamed = all(signal.name == f"column {signal.column}" for signal in signals)
        return [signals[1 + names.index(name)]] if unnamed and len(signals) == 1 + len(names) else []

    def _listing(self) -> str:
        names = [signal.name for signal in self._signals]
        return f"The columns are: {', '.join(names[:40])}{', …' if len(names) > 40 else '.'}"


def _numbers_rows(column: Signal, signals: list[Signal]) -> bool:
    """Positions and loads may rise in ones too, so the heading must also be a count's, or blank among others."""
    named = [signal for signal in signals if signal.name != f"column {signal.column}"]
    is_blank = bool(named) and not any(column is signal for signal in named)
    return bool(is_blank or _ROW_HEADING.fullmatch(column.name)) and bool((np.diff(column.values) == 1).all())


def _key(name: str) -> str:
    """The same for w1_re, 'W1 (Re)' and w1.re."""
    return re.sub(r"[().:\[\]]", "", folded(name))
