"""Checks where results may go, and writes them so that a file is whole or absent."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from daq.errors import InputError
from estimator.scratch import check_writable

PAGE_SUFFIXES = (".html", ".htm")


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
        if path.exists():
            path.open("ab").close()
    except OSError as error:
        cure = "Close it in any other program, or choose another place."
        raise InputError(f"{path}: cannot be written ({error.strerror}). {cure}") from None


def _same(path: Path, other: Path) -> bool:
    return path.samefile(other) if path.exists() and other.exists() else path.resolve() == other.resolve()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` once it is complete."""
    partial = path.with_name(f"{path.stem}.{os.getpid()}{path.suffix}")
    try:
        with partial.open("wb") as file:
            yield file
    except BaseException as error:
        partial.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
        raise
    try:
        partial.replace(path)
    except OSError as error:  # on Windows, a spreadsheet holds its file
        raise InputError(f"{path}: cannot be replaced ({error.strerror}), so the new file is {partial}.") from None
