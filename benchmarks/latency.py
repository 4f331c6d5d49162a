"""From the source's handover of a sample to a subscriber, at 1 kHz and one sample per block, beside a bare relay.

The relay is three processes and two ZeroMQ hops over TCP, with a 64-byte message and no work. The two take turns.
On a virtual machine the host's other work dwarfs the tail of both, so each one's quietest turn is compared too.
"""

import argparse
import gc
import json
import struct
import time
from typing import NamedTuple

import numpy as np
import psutil
import zmq

from benchmarks._live import SPAWN, simulated_rig
from daq.link.sockets import Endpoint

RATE = 1000
WARM_UP = 500  # samples


class Turn(NamedTuple):
    delays: list[float]  # s
    stolen: float  # % of the processors' time that the host gave to others


def bare_source(address: str, count: int) -> None:
    with zmq.Context() as context, context.socket(zmq.PUSH) as out:
        out.connect(address)
        time.sleep(1)  # the subscriber connects
        start = time.perf_counter()
        for sample in range(count):
            time.sleep(max(0.0, start + sample / RATE - time.perf_counter()))
            out.send(struct.pack("d56x", time.time()))


def bare_relay(inward: str, outward: str, count: int) -> None:
    with zmq.Context() as context, context.socket(zmq.PULL) as source, context.socket(zmq.PUB) as out:
        source.bind(inward)
        out.bind(outward)
        for _ in range(count):
            out.send(source.recv())


def product(publish: Endpoint, seconds: float) -> None:
    from shakeid.live.plan import Acquiring, Estimating, Plan
    from shakeid.live.supervision.supervisor import Supervisor
    from shakeid.live.terminal import Terminal
    from shakeid.output.tables import console
    from shakeid.rig import load_rig

    quiet = console()
    quiet.quiet = True
    with simulated_rig("frame", RATE) as path:
        source = Acquiring(duration=seconds, block_size=1)
        Supervisor(
            Plan(load_rig(path), *Endpoint.private(1), source, Estimating(("ekf",), publish)), Terminal(quiet)
        ).run()


def listen(address: Endpoint, topic: bytes, processes: list) -> list[tuple[float, bytes]]:
    """Each message's last frame with its time of arrival, until the processes end."""
    arrivals = []
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.reconnect_ivl = 500, 10
        socket.subscribe(topic)
        socket.connect(str(address))
        for process in processes:
            process.start()
        while True:
            try:
                frame = socket.recv(copy=False)
                while frame.more:
                    frame = socket.recv(copy=False)
                arrivals.append((time.time(), frame.bytes))
            except zmq.Again:
                if not any(process.is_alive() for process in processes):
                    return arrivals


def time_relay(seconds: float) -> list[float]:
    (inward, outward), count = Endpoint.private(2), round(seconds * RATE)
    processes = [
        SPAWN.Process(target=bare_relay, args=(str(inward), str(outward), count)),
        SPAWN.Process(target=bare_source, args=(str(inward), count)),
    ]
    return [arrival - struct.unpack_from("d", body)[0] for arrival, body in listen(outward, b"", processes)][WARM_UP:]


def time_product(seconds: float, topic: bytes) -> list[float]:
    (publish,), delays = Endpoint.private(1), []
    for arrival, body in listen(publish, topic, [SPAWN.Process(target=product, args=(publish, seconds))]):
        if "stamp" in (block := json.loads(body)):
            # Samples that queued up share a message, which holds the last one's stamp.
            delays += [arrival - block["stamp"] + block["time"][-1] - moment for moment in block["time"]]
    return delays[WARM_UP:]


def compare(title: str, turns: dict[str, list[Turn]]) -> None:
    """The first case is the relay."""
    print(f"{title:24}{'stolen, %':>10}{'median':>8}{'p99':>8}{'worst':>8}{'median ×':>10}{'p99 ×':>8}")
    figures = [np.percentile(np.concatenate([turn.delays for turn in own]), [50, 99, 100]) for own in turns.values()]
    for (name, own), found in zip(turns.items(), figures, strict=True):
        times, ratios = "".join(f"{1e6 * value:8.0f}" for value in found), found / figures[0]
        print(f"{name:24}{np.mean([turn.stolen for turn in own]):10.1f}{times}{ratios[0]:10.2f}{ratios[1]:8.2f}")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of each turn")
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    cases = {
        "bare two-hop relay": lambda: time_relay(options.seconds),
        "shakeid, estimate/ekf": lambda: time_product(options.seconds, b"estimate/ekf"),
        "shakeid, every topic": lambda: time_product(options.seconds, b""),
    }
    gc.disable()  # a collection here would be counted as latency
    turns: dict[str, list[Turn]] = {name: [] for name in cases}
    for _ in range(options.turns):
        for name, measure in cases.items():
            psutil.cpu_times_percent()
            turns[name].append(Turn(measure(), getattr(psutil.cpu_times_percent(), "steal", 0.0)))
    compare("all turns, µs", turns)
    compare("quietest turn, µs", {name: [min(own, key=lambda turn: turn.stolen)] for name, own in turns.items()})
    print("Targets: a median within 2 times the relay's, and a p99 within 3 times.")


if __name__ == "__main__":
    main()
