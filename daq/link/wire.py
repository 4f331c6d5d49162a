"""The link's messages as bytes. Each is one frame: a binary block, or a JSON object."""

import struct
from collections import deque
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from daq.blocks import Block, Notice

PROTOCOL = 1
MAGIC = b"SID1"
HEADER = struct.Struct("<4sIQQQd")  # magic, samples, number, since, first, stamp
READING = np.dtype("<f8")
MAX_MESSAGE = 2**20  # bytes
MAX_RATE = 1e7  # Hz
MAX_GAP = 24 * 3600  # s; a longer jump is a wrongly packed header
BUFFER = 64 * 2**20  # bytes of blocks that either end holds before it drops the oldest
OVERHEAD = 256  # bytes of memory that a held block takes beyond its readings

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]


class Hello(msgspec.Struct, tag="hello", kw_only=True):
    """The sender's introduction, repeated with its present state as a heartbeat."""

    protocol: int
    run: Annotated[str, msgspec.Meta(min_length=1, max_length=100)]
    rate: Annotated[float, msgspec.Meta(ge=1e-3, le=MAX_RATE)]
    channels: list[str]
    speed: Annotated[float, msgspec.Meta(ge=0)] = 1.0  # against real time; 0: the sender waits for the receiver
    acquired: Count = 0  # samples so far, gaps included
    sent: Count = 0  # one past the number of the last block that was sent and can be sent again
    recording: Annotated[str, msgspec.Meta(max_length=4096)] | None = None
    ended: bool = False


class Ack(msgspec.Struct, tag="ack", kw_only=True):
    next: Count  # the block number expected next
    kept: Count  # blocks below this number are safe even if the receiver is killed
    processed: Count  # samples that the slowest filter is through with
    resend: bool = False  # blocks went missing: send again from `next`
    done: bool = False


class Refusal(msgspec.Struct, tag="refused"):
    cause: str
    message: str


class Packet(NamedTuple):
    """A block in transit. Blocks are numbered apart from samples, since one may hold nothing but notices."""

    number: int
    first: int
    end: int
    stamp: float  # Unix time of the handover
    readings: bytes
    notices: tuple[Notice, ...]

    @classmethod
    def of(cls, number: int, block: Block, stamp: float) -> "Packet":
        readings = block.values.astype(READING, copy=False).tobytes()
        return cls(number, block.first, block.end, stamp, readings, block.notices)

    @property
    def weight(self) -> int:
        return len(self.readings) + OVERHEAD + sum(OVERHEAD + len(notice.message) for notice in self.notices)


decode_hello = msgspec.json.Decoder(Hello).decode
decode_reply = msgspec.json.Decoder(Ack | Refusal).decode
_decode_notices = msgspec.json.Decoder(tuple[Notice, ...]).decode


def pack(packet: Packet, since: int) -> bytes:
    """`since` says that the sender holds no block numbered from there up to this one."""
    header = HEADER.pack(MAGIC, packet.end - packet.first, packet.number, since, packet.first, packet.stamp)
    return header + packet.readings + (msgspec.json.encode(packet.notices) if packet.notices else b"")


def unpack(frame: bytes, channels: int) -> tuple[Packet, int]:
    """The packet and its `since`. Raises ValueError, in words for the sender's author."""
    if len(frame) < HEADER.size:
        raise ValueError(f"a block starts with a header of {HEADER.size} bytes, and this one has {len(frame)}")
    _, samples, number, since, first, stamp = HEADER.unpack_from(frame)
    size = HEADER.size + 8 * samples * channels
    if since > number or number >= 2**62:
        raise ValueError(f"block number {number}, since {since}: write the header little-endian")
    notices: tuple[Notice, ...] = ()
    if len(frame) != size:
        try:
            notices = _decode_notices(frame[size:])
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise ValueError(f"{samples} samples of {channels} channels make {size} bytes, not {len(frame)}") from None
        if not all(0 <= notice.sample < 2**62 for notice in notices):
            raise ValueError("a notice's 'sample' is not a sample number")
    return Packet(number, first, first + samples, stamp, frame[HEADER.size : size], notices), since


def take_adjacent(queue: deque[Packet], samples: int) -> list[Packet]:
    """The next packets with no gap between them: at least one, and no more once they hold `samples`."""
    packets = [queue.popleft()]
    while queue and queue[0].first == packets[-1].end and queue[0].end - packets[0].first <= samples:
        packets.append(queue.popleft())
    return packets


def block_of(packets: Sequence[Packet], channels: int) -> Block:
    """One block from packets with no gap between them."""
    values = np.frombuffer(bytearray().join([packet.readings for packet in packets]), READING).reshape(-1, channels)
    return Block(packets[0].first, values, tuple([notice for packet in packets for notice in packet.notices]))
