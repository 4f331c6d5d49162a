"""What passes between the page's controls and the run that started the dashboard."""

import hmac
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

MAX_TEXT = 500  # characters of a note
TOKEN_HEADER = "X-Shakeid-Token"


class Command(msgspec.Struct, forbid_unknown_fields=True):
    """`text` is a recording's name, or a note. No command can delete or overwrite anything."""

    action: Literal["start", "stop", "note", "baseline"]
    text: Annotated[str, msgspec.Meta(max_length=MAX_TEXT)] = ""


class DayView(msgspec.Struct):
    """The day so far, in words."""

    recording: str | None = None  # the named recording that is on
    since: float = 0.0  # s of the run at which it began
    answer: str = ""  # to the latest command
    refused: bool = False  # whether that answer is bad news
    headings: list[str] = []
    rows: list[list[str]] = []
    findings: list[str] = []
    planned: list[list[str]] = []  # the planned motions' headings, and then a row for each
    waiting: list[str] = []  # recordings that are not yet in the table
    ended: bool = False
    result: list[str] = []
    reports: dict[str, str] = {}  # the files that the page may link to: "day" and "run"


@dataclass(frozen=True)
class Controls:
    token: str
    send: Callable[[Command], None]
    view: Callable[[], DayView]

    def allows(self, host: str, origin: str, token: str) -> bool:
        """Another site's page can post here, but cannot hide its origin, or read the token from ours."""
        return origin == f"http://{host}" and hmac.compare_digest(token.encode(errors="replace"), self.token.encode())
