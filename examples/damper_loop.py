"""Hardware in the loop: python examples/damper_loop.py [SECONDS]

    simulated frame ══ readings ══▶ shakeid estimate ══ estimates ══▶ controller ══ damper's setting ══▶ frame

The frame has only accelerometers. The controller takes the first storey's velocity from the estimates, and asks a
semi-active damper there for a force against it. The damper is off for the first half of the run, and on for the second.
shakeid itself only observes: the limits and the fail-safe belong to your controller, as they do here.
"""

import json
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq
from scipy.signal import butter, cont2discrete, sosfilt

import shakeid
from shakeid.messages import EstimateBlock

RATE = 500  # Hz
MASSES, SPRING, DASHPOT = np.array([1.8685, 1.8685, 1.7058]), 2900.0, 0.6  # kg, N/m, N·s/m
GAIN, MOST_FORCE = 60.0, 15.0  # N·s/m, N
STALE = 0.05  # s; the damper lets go if its command comes from an older sample than this

RIG = {
    "model": {
        "type": "shear_frame",
        "storeys": [{"mass": mass, "spring": f"k{n}", "damper": f"c{n}"} for n, mass in enumerate(MASSES.tolist(), 1)],
    },
    "parameters": {f"k{n}": {"guess": 3200, "sd": 500} for n in (1, 2, 3)}
    | {f"c{n}": {"guess": 0.5, "sd": 0.3} for n in (1, 2, 3)},
    "channels": {
        "table": {"input": "base_acceleration", "hold": True},
        "damper": {"input": "force", "floor": 1, "hold": True},  # its load cell, or it would pass for a change
        **{f"a{n}": {"measures": "acceleration", "floor": n} for n in (1, 2, 3)},
    },
}


class Command(NamedTuple):
    force: float  # N, on floor 1
    stamp: float  # when the sample that it comes from was handed over


class Damper:
    """Put your actuator here."""

    def __init__(self) -> None:
        self.command, self._applied = Command(0.0, 0.0), 0.0
        self.delays: list[float] = []  # s from a sample to the force that answers it

    def force(self, velocity: float) -> float:
        """A semi-active damper can only resist the motion, so a late command cannot feed it."""
        command, now = self.command, time.time()
        if command.stamp != self._applied:
            self._applied = command.stamp
            self.delays.append(now - command.stamp)
        return command.force if command.force * velocity < 0 and now - command.stamp < STALE else 0.0


def control(address: str, damper: Damper, start: float) -> None:
    """The controller. It runs until the stream ends."""
    with shakeid.subscribe(address, topics=["estimate/ekf"]) as stream:
        for message in stream:
            if isinstance(message, EstimateBlock) and message.time[-1] >= start:
                velocity = message.states["v1"][-1] or 0.0
                damper.command = Command(min(max(-GAIN * velocity, -MOST_FORCE), MOST_FORCE), message.stamp)


def shake(address: str, damper: Damper, half: float, estimator: subprocess.Popen) -> np.ndarray:
    """Put your frame here. It is shaken twice alike, in real time. Returns the roof's displacement in each half."""
    rng, count = np.random.default_rng(0), round(half * RATE)
    noise = rng.normal(0, 2, count) * (np.arange(count) > RATE / 2)
    table = sosfilt(butter(4, [1, 12], "band", fs=RATE, output="sos"), noise)
    drift, push = np.eye(3) - np.eye(3, k=-1), np.array([1 / MASSES[0], 0, 0])
    floors = -np.hstack([SPRING * drift.T @ drift, DASHPOT * drift.T @ drift]) / MASSES[:, None]
    inputs = np.vstack([np.zeros((3, 2)), np.column_stack([-np.ones(3), push])])
    F, G, *_ = cont2discrete((np.vstack([np.eye(3, 6, k=3), floors]), inputs, np.eye(6), np.zeros((6, 2))), 1 / RATE)

    hello = {"type": "hello", "protocol": 1, "run": "damper", "rate": RATE, "channels": list(RIG["channels"])}
    with zmq.Context() as context, context.socket(zmq.DEALER) as link:  # docs/reference/protocol.md describes this link
        link.linger, link.rcvtimeo = 0, 30_000  # ms
        link.connect(address)
        link.send_json(hello)
        while not link.poll(100):  # the answer comes once the filter is ready
            if estimator.poll() is not None:
                raise SystemExit("shakeid has ended; its message is above.")
        state, roof, began = np.zeros(6), [], time.monotonic()
        for sample, ground in enumerate(np.tile(table, 2)):
            time.sleep(max(began + sample / RATE - time.monotonic(), 0))
            force = damper.force(state[3])
            readings = np.r_[ground, force, floors @ state + push * force] + rng.normal(
                0, [0.002, 0.01, 0.01, 0.01, 0.01]
            )
            link.send(struct.pack("<4sIQQQd5d", b"SID1", 1, sample, 0, sample, time.time(), *readings))
            roof.append(state[2])
            state = F @ state + G @ [ground, force]
            while link.poll(0):
                link.recv()
        link.send_json(hello | {"acquired": 2 * count, "ended": True})
        while not link.recv_json().get("done"):
            pass
    return np.reshape(roof, (2, count))


def free_addresses() -> list[str]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (one, other)]


def main(seconds: float) -> None:
    (link, publish), damper = free_addresses(), Damper()
    with tempfile.TemporaryDirectory() as folder:
        (rig := Path(folder) / "rig.yaml").write_text(json.dumps(RIG), encoding="utf-8")
        words = ["estimate", str(rig), "--link", link, "--publish", publish, "--json"]
        with subprocess.Popen([sys.executable, "-m", "shakeid", *words], stdout=subprocess.PIPE) as estimator:
            threading.Thread(target=control, args=(publish, damper, seconds / 2), daemon=True).start()
            try:
                roof = shake(link, damper, seconds / 2, estimator)
                result = json.loads(estimator.communicate()[0])
            finally:
                estimator.terminate()
    off, on = 1000 * roof.std(axis=1)
    median, high, worst = 1000 * np.percentile(damper.delays, [50, 99, 100])
    print(f"Roof, rms: {off:.2f} mm with the damper off, {on:.2f} mm with it on")
    print(f"Delay from a sample to its force: median {median:.2f} ms, 99 % {high:.2f} ms, worst {worst:.2f} ms")
    print(f"k1: {result['filters']['ekf']['parameters']['k1']['mean']:.0f} N/m; it is {SPRING:.0f}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 20.0)
