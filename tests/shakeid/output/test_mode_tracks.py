"""Measured modes from run to run, in a campaign with no model."""

from shakeid.output.campaign import CampaignResult, Run, findings, followed_modes
from shakeid.output.measured import MeasuredMode


def mode(frequency, *shape, share=0.3):
    return MeasuredMode(frequency, 0.01, 0.1, 0.001, dict(zip("abc", shape or [1.0], strict=False)), share=share)


def day(*runs):
    common = {"file": "run.csv", "rate": 1.0, "samples": 1, "lost": 0, "filters": {}, "events": []}
    return CampaignResult(rig="beam", runs=[Run(**common, measured_modes=modes) for modes in runs], events=[])


def frequencies(result):
    return [[each and each.frequency for each in track] for track in followed_modes(result)]


def test_a_mode_that_vanishes_is_not_replaced_by_a_higher_one_and_is_named_once():
    result = day([mode(140), mode(388)], [mode(138), mode(439)], [], [mode(137), mode(438)], [mode(137), mode(380)])
    assert frequencies(result) == [[140, 138, None, 137, 137], [388, None, None, None, 380]]
    [(run, line)] = findings(result)
    assert run == 2 and "Mode 2, at 388 Hz in run 1, has vanished" in line


def test_a_faint_neighbour_keeps_its_own_place():
    result = day([mode(90), mode(200), mode(388), mode(350, share=0.01)], [mode(90), mode(200), mode(349)])
    assert frequencies(result)[2] == [388, None]


def test_shapes_follow_modes_that_cross_and_one_that_is_repaired():
    sway, twist = (0.4, 0.8, 1.0), (1.0, 0.1, -0.9)
    result = day([mode(5.0, *twist), mode(5.4, *sway)], [mode(4.3, *sway), mode(4.9, *twist)], [mode(5.4, *sway)])
    assert frequencies(result) == [[5.0, 4.9, None], [5.4, 4.3, 5.4]]
