"""Repeats the published stream in the form that PlotJuggler's ZeroMQ subscriber reads, one message per sample."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec
import zmq

from daq.link.sockets import Endpoint, bind, new_socket
from shakeid.live.child import ParentPipe, end_start_up
from shakeid.live.plan import SharedState
from shakeid.messages import Columns, EstimateBlock, Extras, Message, Meta, Samples
from shakeid.subscriber import Subscriber

MAX_RATE = 2000.0  # samples a second; a faster stream is thinned
TIME_FIELD = "timestamp"
MODE_KEYS = ("frequency", "damping", "frequency_sd", "damping_sd")
SUMMARY_EVERY = 0.02  # s of the run between points of the parameters and modes

Point = tuple[str, dict[str, Any], float]  # topic, payload, time


class Translator:
    def __init__(self) -> None:
        self._stride = 1
        self._summary_due: dict[str, float] = {}

    def points(self, message: Message) -> Iterator[Point]:
        """Only numbers go out, since anything else on this port can upset PlotJuggler."""
        match message:
            case Meta():
                self._stride = math.ceil(message.rate / MAX_RATE)
            case Samples():
                yield from self._rows("samples", message, message.channels)
            case Extras():
                yield from self._rows(f"{message.filter}/extras", message, message.columns)
            case EstimateBlock(filter=kind, time=[*_, end]):
                yield from self._rows(f"{kind}/states", message, message.states)
                yield from self._rows(f"{kind}/predicted", message, message.predicted)
                if end >= self._summary_due.get(kind, 0.0):
                    self._summary_due[kind] = end + SUMMARY_EVERY
                    found = {name: {"mean": p.mean, "sd": p.sd} for name, p in message.parameters.items()}
                    yield f"{kind}/parameters", found, end
                    modes = [{key: getattr(mode, key) for key in MODE_KEYS} for mode in message.modes]
                    yield f"{kind}/modes", {str(number): mode for number, mode in enumerate(modes, 1)}, end

    def _rows(self, topic: str, block: Samples | Extras | EstimateBlock, columns: Columns) -> Iterator[Point]:
        for row in range(-block.first % self._stride, len(block.time), self._stride):
            yield topic, {name: values[row] for name, values in columns.items()}, block.time[row]


def frames(topic: str, payload: dict[str, Any], seconds: float) -> list[bytes]:
    """Never a third frame for the time: to receive it, PlotJuggler frees the payload that it then parses."""
    if TIME_FIELD in payload:  # a name of the user's
        payload = {f"{name}_" if name == TIME_FIELD else name: value for name, value in payload.items()}
    return [topic.encode(), msgspec.json.encode({TIME_FIELD: seconds, **payload})]


def serve(shared: SharedState, parent: ParentPipe, stream: Endpoint, port: Endpoint) -> None:
    with zmq.Context() as context, Subscriber(stream, ("estimate", "samples", "extras")) as subscriber:
        socket = new_socket(context, zmq.PUB, sndhwm=50_000, maxmsgsize=4096, linger=500)
        bind(socket, port, "view")
        translator = Translator()
        end_start_up()
        for message in subscriber:
            for topic, payload, seconds in translator.points(message):
                socket.send_multipart(frames(topic, payload, seconds))
        socket.close()
