"""Rigs for the sources' tests, and a way to take blocks until something has happened."""

import time

import numpy as np
import yaml

import shakeid
from shakeid.rig import shipped_rigs

PATIENCE = 60  # s


def write_rig(folder, base="frame", *, source=None, channel=None, **keys):
    """A shipped rig with other top-level `keys`, and with more keys in its `source` and in each named `channel`."""
    data = yaml.safe_load(shipped_rigs()[base].read_text(encoding="utf-8")) | keys
    if source:
        same = source.get("type") in (None, data.get("source", {}).get("type"))
        data["source"] = (data["source"] if same else {}) | source
    for name, more in (channel or {}).items():
        data["channels"][name] |= more
    (path := folder / "rig.yaml").write_text(yaml.safe_dump(data, sort_keys=False), encoding="utf-8")
    return path


def make_rig(folder, base="frame", **changes):
    return shakeid.load_rig(write_rig(folder, base, **changes))


class Taken:
    """All that a source has yielded so far, checked against the protocol as it comes."""

    def __init__(self, source):
        self.rate = source.open()
        self.blocks, self.notices, self.gaps = [], [], []
        self.count = self.end = 0
        self.ended = False
        self._blocks = source.blocks()

    def until(self, happened):
        deadline = time.monotonic() + PATIENCE
        while not happened():
            assert not self.ended and time.monotonic() < deadline, self.notices
            if (block := next(self._blocks, None)) is None:
                self.ended = True
                continue
            assert block.first >= self.end and block.values.ndim == 2 and block.values.dtype == np.float64
            if block.first > self.end:
                self.gaps.append((self.end, block.first - self.end))
            self.blocks.append(block)
            self.notices += block.notices
            self.count, self.end = self.count + len(block.values), block.end
        return self

    def more(self, samples):
        target = self.count + samples
        return self.until(lambda: self.count >= target)

    def wait(self, seconds):
        end = time.monotonic() + seconds
        return self.until(lambda: time.monotonic() > end)

    def all(self):
        return self.until(lambda: self.ended)

    def hear(self, words):
        return self.until(lambda: self.said(words))

    def said(self, words):
        return [notice.type for notice in self.notices if words in notice.message]

    @property
    def values(self):
        return np.concatenate([block.values for block in self.blocks])

    @property
    def numbers(self):
        return np.concatenate([np.arange(block.first, block.end) for block in self.blocks])
