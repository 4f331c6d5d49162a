"""Real `shakeid` processes, started, watched and harmed from outside."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil

import shakeid
from daq.link.sockets import Endpoint
from shakeid.messages import EstimateBlock, Event, Status

PATIENCE = 120  # s; for a loaded machine
RATE = 1000
CHANNELS = ["table", "a1", "a2", "a3"]
STIFFNESS = 2923.7


def shaken_frame(samples=2**17):
    """The shipped frame's steady response to band noise, in g, from its frequency response."""
    rng = np.random.default_rng(0)
    mass, links = np.diag([1.8685, 1.8685, 1.7058]), np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]])
    w = 2 * np.pi * np.fft.rfftfreq(samples, 1 / RATE)
    table = np.fft.rfft(rng.standard_normal(samples)) * ((w > 6) & (w < 100))
    dynamic = (STIFFNESS + 0.65j * w)[:, None, None] * links - w[:, None, None] ** 2 * mass
    floors = 1 + w[:, None] ** 2 * np.linalg.solve(dynamic, mass @ np.ones(3))
    rows = np.fft.irfft(np.column_stack([table, table[:, None] * floors]), axis=0)
    return 0.3 * rows + 2e-4 * rng.standard_normal(rows.shape)


def offline(rows, kind="ekf"):
    """The library's filter after these rows, and its estimates."""
    alone = shakeid.load_rig("frame").build_filter(kind, rate=RATE)
    return alone, alone.process(rows)


def assert_as_offline(result, rows, kind="ekf"):
    alone, _ = offline(rows, kind)
    found = {name: (value["mean"], value["sd"]) for name, value in result["filters"][kind]["parameters"].items()}
    assert found == {name: (value.mean, value.sd) for name, value in alone.parameters.items()}


def wait_for(condition, serve=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        serve()
    return found


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command:
    """One command in a process group of its own, as a terminal would start it."""

    def __init__(self, arguments, folder, name, environment):
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        quiet = {key: value for key, value in environment.items() if not key.endswith(("DISPLAY", "SHAKEID_KEYS"))}
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = psutil.Popen(
                [sys.executable, *map(str, arguments)],
                stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=folder, env=quiet, start_new_session=True,
            )  # fmt: skip
        self._known = set()

    @property
    def errors(self):
        return self._err.read_text(encoding="utf-8")

    @property
    def output(self):
        return self._out.read_text(encoding="utf-8")

    @property
    def children(self):
        """The supervised processes, oldest first."""
        found = []
        with suppress(psutil.Error):
            everyone = self.process.children()
            self._known.update(everyone)
            found = [child for child in everyone if is_running(child) and "spawn_main" in " ".join(child.cmdline())]
        return sorted(found, key=lambda child: (child.create_time(), child.pid))

    def listeners(self, port=None):
        """The children that listen on this port, or on any."""
        return [child for child in self.children if (port in _ports(child) if port else _ports(child))]

    @property
    def acquisition(self):
        (found,) = [child for child in self.children if not _ports(child)]
        return found

    def interrupt(self):
        _ = self.children
        os.killpg(self.process.pid, signal.SIGINT)

    def finish(self, status=0):
        """Its JSON, once it and all of its processes have ended."""
        assert self.process.wait(PATIENCE) == status, self.errors
        assert "Traceback" not in self.errors
        self.wait_for_children()
        return json.loads(self.output) if self.output.startswith("{") else None

    def wait_for_children(self):
        wait_for(lambda: not any(map(is_running, self._known)))

    def close(self):
        _ = self.children
        for process in (self.process, *self._known):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


def _ports(process):
    with suppress(psutil.Error):
        return {link.laddr.port for link in process.net_connections() if link.status == psutil.CONN_LISTEN}
    return set()


class Audience:
    """A subscriber that remembers everything, and checks the accounts in every status."""

    def __init__(self, port, commands, **options):
        self.stream, self.messages, self.status = shakeid.subscribe(str(port), **options), [], None
        self._commands = commands

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def events(self, kind):
        return [event for event in self.of(Event) if event.type == kind]

    def blocks(self, kind="ekf"):
        return [block for block in self.of(EstimateBlock) if block.filter == kind]

    def processed(self, kind="ekf"):
        return self.status.filters[kind].processed if self.status and kind in self.status.filters else 0

    def until(self, condition):
        return wait_for(condition, self._listen)

    def until_more(self, samples, kind="ekf"):
        """And until the filter has caught up: on a busy machine, even cached kernels start after their source."""
        target = self.processed(kind) + samples
        self.until(lambda: self.processed(kind) >= target and not self.status.filters[kind].catching_up)

    def until_end(self):
        self.until(lambda: self.status and self.status.ended)
        return self.status

    def _listen(self):
        over = self._commands and all(command.process.poll() is not None for command in self._commands)
        messages = self.stream.poll(1 if over else 0.05)
        assert messages or not over, [command.errors for command in self._commands]
        for message in messages:
            self.messages.append(message)
            if isinstance(message, Status):
                self.status = message
                for each in message.filters.values():
                    assert each.processed + each.lost + each.backlog == message.acquired and each.backlog >= 0


class Lab:
    def __init__(self, folder):
        self.folder, self.commands, self._audiences = folder, [], []
        self.environment = {}
        self.link, self.publish, self.spare = (endpoint.port for endpoint in Endpoint.private(3))

    def python(self, *arguments):
        self.commands.append(Command(arguments, self.folder, len(self.commands), os.environ | self.environment))
        return self.commands[-1]

    def start(self, *words):
        return self.python("-m", "shakeid", *words)

    def run(self, *words, rig="frame"):
        return self.start("run", rig, "--no-view", "--publish", self.publish, "--json", *words)

    def estimate(self, *words):
        return self.start("estimate", "frame", "--link", self.link, "--publish", self.publish, "--json", *words)

    def audience(self, **options):
        self._audiences.append(Audience(self.publish, self.commands, **options))
        return self._audiences[-1]

    def close(self):
        for item in [*self.commands, *(audience.stream for audience in self._audiences)]:
            item.close()
