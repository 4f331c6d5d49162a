"""What the user is told when a file cannot be read."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from daq.errors import InputError


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Put the file's name to whatever goes wrong in reading it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(f"{path}: ") else f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except PermissionError:
        raise InputError(f"{path}: it may not be read. Close any program that has it open, or copy it.") from None
    except ImportError:
        raise
    except Exception as error:  # the libraries raise anything at all on a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: it is damaged or cut off ({cause}). Copy or export it again.") from error


def needed(module: str, extra: str, what: str) -> ModuleType:
    """A library that is too heavy to install for everyone."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{what} need the `{extra}` extra. In the checkout, run: pip install ".[{extra}]"') from None
