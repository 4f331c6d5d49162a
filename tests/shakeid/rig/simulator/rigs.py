"""Shipped rigs with other numbers, which share the shipped rigs' kernels."""

import json
import sys

import pytest

from shakeid.analysis.study.sweeps import with_settings
from shakeid.cli import main
from shakeid.rig import load_rig

PERFECT = {"type": "simulation", "noise_share": 0, "offset_share": 0}


def changed(name, settings=(), **source):
    """The shipped rig with these dotted settings, and with this source if one is given."""
    return with_settings(load_rig(name), ({"source": PERFECT | source} if source else {}) | dict(settings))


def oscillator(settings=(), **source):
    """x'' + 0.9·x' + 7·x = force, with a perfect sensor."""
    quiet = {"model.process_noise": 0, "parameters.alpha.truth": 0}
    return changed("duffing", quiet | dict(settings), **{"sensors": {"x": {"noise": 0}}} | source)


def saved(folder, data):
    (folder / "rig.yaml").write_text(json.dumps(data), encoding="utf-8")
    return folder / "rig.yaml"


def command(monkeypatch, capsys, *words):
    """The exit status, standard output and standard error of `shakeid WORDS`."""
    monkeypatch.setattr(sys, "argv", ["shakeid", *map(str, words)])
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code, *capsys.readouterr()
