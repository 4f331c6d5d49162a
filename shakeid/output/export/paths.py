"""Checks where results may go, and writes them so that a file is whole or absent, and nobody's work is replaced."""

import io
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from daq.errors import InputError
from estimator.scratch import check_writable, hidden_name
from replay.disk_space import Ration
from replay.file_names import numbered
from shakeid.output.export import register

PAGE_SUFFIXES = (".html", ".htm")
Stamp = tuple[int, int]  # a file's size, and when it was last written


class Claim(NamedTuple):
    """Leave to write `path`, and to replace the file that was `found` there, if any, while that stays as it was."""

    path: Path
    found: Stamp | None


def check_path(path: Path, suffixes: Collection[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse a file that could not be written at the end of the work, or that is one of the work's `inputs`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the extension chooses the format. End the name with {' or '.join(suffixes)}.")
    try:
        if any(_same(path, other) for other in inputs):
            raise InputError(f"{path}: this run already uses that file, and it would be lost. Choose another name.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another.")
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file.")
        check_writable(path.parent)
        if path.is_file():
            path.open("r+b").close()
    except OSError as error:
        cure = "Close it in any other program, or choose another place."
        raise InputError(f"{path}: cannot be written ({error.strerror}). {cure}") from None


def claim(path: Path, suffixes: Collection[str], inputs: Iterable[Path] = ()) -> Claim:
    """Call it before the work. It refuses what `check_path` does, and any file that may hold somebody's work."""
    check_path(path, suffixes, inputs)
    if claimed := _try_claim(path):
        return claimed
    raise InputError(
        f"{path}: it exists, and is not known to be an unedited result of shakeid's, so it is left as it is. "
        "Choose another name, or delete it first."
    )


def claim_first(path: Path) -> Claim:
    """For a name that the user did not choose: that name, or else the first numbered one that may be written."""
    return next(filter(None, map(_try_claim, numbered(path))))


def write_whole(claimed: Claim, write: Callable[[BinaryIO], object]) -> None:
    """The file takes its name once it is complete. If it cannot have that name, the error says which it has."""
    path, partial = claimed.path, hidden_name(claimed.path.parent)
    with new_file(partial, path) as file:
        write(file)
    register.enter(partial)
    try:
        if not (obstacle := _put_in_place(partial, claimed)):
            return
        other = next(name for name in numbered(path, 2) if _take_free_name(partial, name))
    except OSError as error:
        obstacle, other = f"cannot be written ({error.strerror})", partial
    raise InputError(f"{path}: {obstacle}, so the new file is {other}.")


@contextmanager
def new_file(path: Path, shown: Path) -> Iterator[BinaryIO]:
    """A file that does not exist yet, and is removed if writing fails. Errors call it `shown`.

    Writing to it fails before it takes the room that a recording needs.
    """
    try:
        with ExitStack() as undo:
            with io.BufferedWriter(_RationedFile(path)) as file:
                undo.callback(path.unlink, missing_ok=True)
                yield file
            undo.pop_all()
    except OSError as error:
        raise InputError(f"{shown}: cannot be written ({error.strerror}). Choose another place.") from None


class _RationedFile(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "xb")
        self._ration = Ration(path.parent)

    def write(self, data: Any, /) -> int:
        self._ration.take(memoryview(data).nbytes)
        return super().write(data)


def _same(path: Path, other: Path) -> bool:
    return path.samefile(other) if path.exists() and other.exists() else path.resolve() == other.resolve()


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.lstat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _try_claim(path: Path) -> Claim | None:
    """An empty file holds nobody's work. The stamp is compared afterwards, since a large file takes long to read."""
    if (found := _stamp(path)) is None:
        return Claim(path, None)
    with suppress(OSError):
        if path.is_file() and (not path.stat().st_size or register.holds(path)) and _stamp(path) == found:
            return Claim(path, found)
    return None


def _put_in_place(partial: Path, claimed: Claim) -> str | None:
    """Returns what stood in the way, if anything did."""
    if _take_free_name(partial, claimed.path):
        return None
    if _try_claim(claimed.path) != claimed:
        return "it was written or edited during the run, and is left as it is"
    try:
        partial.replace(claimed.path)
    except OSError as error:  # on Windows, a spreadsheet holds its file
        return f"cannot be replaced ({error.strerror})"
    return None


def _take_free_name(partial: Path, path: Path) -> bool:
    if _stamp(path):
        return False
    try:
        path.touch(exist_ok=False)  # of runs that end together, only one succeeds
    except FileExistsError:
        return False
    partial.replace(path)
    return True
