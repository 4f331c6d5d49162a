from contextlib import ExitStack, closing

import pytest

from shakeid.rig.sources import build_source
from tests.daq.ni.device import TERMINALS, NiDevice
from tests.daq.ni.ramps import ramps
from tests.daq.taking import make_rig


@pytest.fixture
def device(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path)
    yield (device := NiDevice(ramps))
    device.stop()


@pytest.fixture
def build(device, tmp_path):
    """A source of four plain voltages, unless `channels` are given."""
    with ExitStack() as stack:

        def build(channels=None, rate=500, duration=None, **source):
            channels = channels or {f"u{n}": {"from": terminal} for n, terminal in enumerate(TERMINALS)}
            rig = make_rig(
                tmp_path,
                source={"type": "nidaqmx", "server": device.address} | source,
                rate=rate,
                model={"type": "equations", "states": {"x": "-x"}},
                parameters={},
                channels={name: {"measures": "x"} | keys for name, keys in channels.items()},
            )
            return stack.enter_context(closing(build_source(rig, duration=duration)))

        yield build
