"""Scripted runs, whose every number the tests know, and a plain socket that publishes them."""

import msgspec
import numpy as np
import zmq

from shakeid import messages as m

RATE = 100.0


def meta(run="first", rig="Two storeys", springs=("k1", "k2"), channel="top", filters=("ekf",), frame=True):
    return m.Meta(
        run=run,
        rig=rig,
        rate=RATE,
        source_rate=RATE,
        model="shear_frame" if frame else "equations",
        storeys=[{"mass": 1.0, "spring": name} for name in springs] if frame else [],
        channels={channel: m.ChannelInfo("measure", "acceleration", "g", 2)},
        states={"x1": "m", "x2": "m"},
        parameters={name: m.Prior(1500.0, 500.0, "N/m") for name in springs},
        extras=[f"{name}{n + 1}" for name in ("drift", "force") for n in range(len(springs))] if frame else [],
        filters=list(filters),
    )


def shaking(info, start, end, means=(1000.0, 1000.0), sd=2.0, baseline=1000.0):
    """The messages from `start` to `end` seconds, in blocks of 0.1 s."""
    for first in range(round(start * RATE), round(end * RATE), 10):
        time = (first + np.arange(10)) / RATE
        wave, time = (0.01 * np.sin(2 * np.pi * 2 * time)).tolist(), time.tolist()
        readings = dict.fromkeys(info.channels, wave)
        parameters = {name: m.Parameter(mean, sd) for name, mean in zip(info.parameters, means, strict=True)}
        for found in parameters.values():
            if baseline and found.mean:
                found.change, found.change_sd = found.mean / baseline - 1, sd / baseline
        yield m.Samples(first, time, readings)
        for kind in info.filters:
            states, modes = dict.fromkeys(info.states, wave), [m.Mode(2.0, 0.01, 0.001, 0.001)]
            yield m.EstimateBlock(kind, first, time, states, readings, {}, parameters, modes, 0.0)
            yield m.Extras(kind, first, time, dict.fromkeys(info.extras, wave))


def change(parameter="k2", onset=5.0, kind="ekf", message="It fell."):
    details = {"parameter": parameter, "onset": onset, "before": 1000.0, "after": 850.0, "size": -0.15}
    return m.Event("change", onset + 0.1, kind, message, details)


def status(info, *, ended=False, source="live", recording=None, lost=0, **own):
    usual = {"state": "running", "restarts": 0, "nis": 1.0, "diagnostics": {}, "parameters": {}, "modes": []}
    usual["verdict"] = m.Verdict("good")
    counts = {"lost": lost, "backlog": 0, "latency": 0.002}
    filters = dict.fromkeys(info.filters, m.FilterStatus(processed=1000, **counts, **usual))
    filters[info.filters[-1]] = m.FilterStatus(processed=1000, **counts, **usual | own)
    facts = {"ended": ended, "source": source, "recording": recording, "acquired": 1000 + lost, "refused": {}}
    return m.Status(run=info.run, filters=filters, **facts, **counts)


class Publisher:
    def __init__(self):
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm = 0
        self._socket.xpub_verbose = 1
        self.address = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"

    def await_subscriber(self):
        while self._socket.poll(60_000):
            if self._socket.recv() == b"\x01":
                return
        raise TimeoutError("nobody subscribed")

    def send(self, *messages):
        for message in messages:
            topic, body = type(message).__name__.lower().removesuffix("block"), msgspec.to_builtins(message)
            if isinstance(message, m.EstimateBlock | m.Extras):
                topic += f"/{message.filter}"
            body |= body.pop("details", {})
            self._socket.send_multipart([topic.encode(), msgspec.json.encode(body)])

    def close(self):
        self._context.destroy(linger=0)
