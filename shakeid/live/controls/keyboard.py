"""The controls as keys in the terminal. They are read without waiting, so the run never depends on them."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from shakeid.dashboard.controls import MAX_TEXT, Command

_SEQUENCE = re.compile(r"\x1b[\[O][0-9;]*[@-~]")  # what an arrow or a function key sends
_SCRIPTS = re.compile(r"\w{0,3}sh|busybox|g?make|python.*|perl.*|matlab|octave.*|julia|R", re.IGNORECASE)
_PROMPTS = {
    "start": "Name the recording, and press Enter to start it: ",
    "note": "Note: ",
    "baseline": "Treat the specimen's present state as healthy? Type y and Enter: ",
    "stop": "Stop the recording? Press Enter, or Esc to go on: ",
}


def at_terminal() -> bool:
    """Whether this has a terminal to read, and is not in the background."""
    try:
        present = sys.stdin.isatty() and sys.stderr.isatty()
        return present and (sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp())
    except (AttributeError, OSError, ValueError):
        return False


def started_by_hand() -> bool:
    """A script has its terminal too, but leads the group of processes that it starts. Windows cannot tell."""
    if not at_terminal() or sys.platform == "win32" or os.getpgrp() == os.getpid():
        return at_terminal()
    with suppress(psutil.Error):
        return not _SCRIPTS.fullmatch(Path(psutil.Process(os.getpgrp()).exe()).name)
    return False


class Keys:
    """Turns typed characters into commands. Nothing but a mark is done on one key, which may have been a slip."""

    def __init__(self) -> None:
        self._asking: Command | None = None
        self._decoder = codecs.getincrementaldecoder((sys.stdin and sys.stdin.encoding) or "utf-8")("ignore")

    def prompt(self, recording: str | None) -> str:
        if self._asking:
            return f"{_PROMPTS[self._asking.action]}{self._asking.text}▏"
        first = f"stop recording {recording}" if recording else "start a recording"
        return f"Keys: r {first}, n note, m mark, b set the baseline, Ctrl-C end"

    def take(self, typed: str, *, recording: bool) -> Iterator[Command]:
        for key in _SEQUENCE.sub("", typed):
            if not (asking := self._asking):
                choices = {
                    "r": Command("stop" if recording else "start"),
                    "n": Command("note"),
                    "b": Command("baseline"),
                }
                self._asking = choices.get(key.lower())
                if key.lower() == "m":
                    yield Command("note")
            elif key in "\r\n\x1b":
                self._asking = None
                if key != "\x1b" and (asking.action != "baseline" or asking.text.lower() in ("y", "yes")):
                    yield asking
            elif key in "\b\x7f":
                asking.text = asking.text[:-1]
            elif key.isprintable():
                asking.text = (asking.text + key)[:MAX_TEXT]

    def typed(self) -> str:
        """What has been typed since the last call."""
        if sys.platform == "win32":
            import msvcrt

            text = ""
            while msvcrt.kbhit():
                text += msvcrt.getwch()
            return re.sub("[\0\xe0].", "", text)  # the two halves of a special key
        import select

        with suppress(OSError):  # the terminal has gone, and the run goes on
            if at_terminal() and select.select([sys.stdin], [], [], 0)[0]:
                return self._decoder.decode(os.read(sys.stdin.fileno(), 4096))
        return ""


@contextmanager
def single_keys() -> Iterator[None]:
    """The terminal passes each key on at once, and does not echo it."""
    if sys.platform == "win32":
        yield
        return
    import termios
    import tty

    before = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin)
    try:
        yield
    finally:
        with suppress(termios.error):
            if at_terminal():
                termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)
