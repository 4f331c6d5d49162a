"""Plot a run's parameters as they arrive. It needs pyzmq and matplotlib, and nothing of shakeid.

Start `shakeid demo`, then: python examples/plot_stream.py [ADDRESS] [PICTURE.png]
"""

import json
import sys
import time
from collections import defaultdict

import matplotlib.pyplot as plt
import zmq

address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:7412"
socket = zmq.Context().socket(zmq.SUB)
socket.connect(address)
for topic in (b"meta", b"estimate/", b"status"):
    socket.subscribe(topic)
print(f"Listening to {address}", flush=True)

figure, axes = plt.subplots()
history = defaultdict(list)  # a line's label: its (time, value) points
guesses, ended = {}, False

while not ended and plt.fignum_exists(figure.number):
    # Drawing is slow, so read for half a second between pictures.
    deadline = time.monotonic() + 0.5
    while not ended and time.monotonic() < deadline and socket.poll(100):
        topic, text = socket.recv_multipart()
        body = json.loads(text)
        if topic == b"meta":
            guesses = {name: prior["guess"] or prior["sd"] for name, prior in body["parameters"].items()}
        elif topic == b"status":
            ended = body["ended"]
        else:
            for name, guess in guesses.items():
                if (mean := body["parameters"][name]["mean"]) is not None:
                    history[f"{name} ({body['filter']})"].append((body["time"][-1], mean / guess))

    axes.clear()
    axes.set(xlabel="time (s)", ylabel="estimate / guess")
    for label, points in history.items():
        axes.plot(*zip(*points, strict=True), label=label)
        axes.legend(loc="upper right")
    plt.pause(0.01)

for label, points in history.items():
    print(f"{label}: {points[-1][1]:.4f} times its guess")
if len(sys.argv) > 2:
    figure.savefig(sys.argv[2])
else:
    plt.show()
