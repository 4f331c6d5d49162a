"""Levels, spectra and measured modes, from readings whose every number is known."""

import numpy as np
import pytest

from shakeid.dashboard import live_modes, scope
from shakeid.dashboard.state import Run
from shakeid.messages import ChannelInfo, Event, Samples
from tests.shakeid.analysis.runs import RATE, specimen
from tests.shakeid.dashboard.stream import meta

TIME = np.arange(20 * RATE) / RATE
WAVE = np.sin(2 * np.pi * 5 * TIME)


def run_of(columns, limits=None, events=()):
    info = meta()
    info.rate = RATE
    info.channels = {n: ChannelInfo("input" if n == "table" else "measure", "", "g", None, limits) for n in columns}
    run = Run(info)
    run.take([Samples(0, TIME.tolist(), {name: values.tolist() for name, values in columns.items()}), *events], 0.0)
    return run


@pytest.mark.parametrize(
    ("values", "limits", "text", "tone"),
    [
        (0.5 * WAVE, (-2, 2), "0.5 g, 25 % of range", "plain"),
        (2.5 + 2.25 * WAVE, (0, 5), "4.75 g, 90 % of range", "warn"),
        (0.5 * WAVE, None, "peak 0.5 g", "plain"),
        (0 * WAVE + 1, None, "FLAT at 1", "warn"),
        (np.nan * WAVE, None, "NO READINGS", "bad"),
    ],
)
def test_levels(values, limits, text, tone):
    found = scope.level(run_of({"a": values}, limits), "a")
    assert (found["text"], found["tone"]) == (text, tone)


def test_only_the_channel_that_clips_says_so():
    holed, event = np.where(WAVE > 0.7, np.nan, WAVE), Event("clipping", 0.1, None, "'a' reached the end", {})
    run = run_of({"a": holed, "b": holed}, (-2, 2), [event])
    assert [scope.level(run, name)["text"] == "CLIPPING" for name in "ab"] == [True, False]


def test_a_spectrum_has_the_tone_s_frequency_and_the_noise_s_density():
    frequency, density = scope.spectra(
        run_of({"a": WAVE + np.random.default_rng(0).normal(0, 0.1, len(TIME))}), ["a"]
    ).T
    assert frequency[density.argmax()] == pytest.approx(5, abs=0.2)
    assert np.median(density[frequency < 20]) == pytest.approx(0.1 * np.sqrt(2 / RATE), rel=0.2)


def test_modes_are_measured_with_the_input_wherever_it_is_listed():
    truth = specimen(0)
    found = live_modes.signals_of(run_of({name: truth.columns[name] for name in ("a1", "table", "a3")})).measure()
    assert found.modes[0].frequency == pytest.approx(truth.frequencies[0], rel=0.01)
