"""How a result was made, so that it can be made again."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from replay.channels.origins import Loaded, Origin, name_of
from shakeid.rig import Rig


class File(msgspec.Struct):
    path: str
    sha256: str | None  # None for data that were given in memory, or a file that can no longer be read


class Provenance(msgspec.Struct):
    version: str
    command: str
    files: list[File]
    rig: str | None  # its text
    options: dict[str, Any]


def provenance_of(command: str, rig: Rig | None, origins: Iterable[Origin], options: Mapping[str, Any]) -> Provenance:
    """The files that the rig and the options name are listed too."""
    named = {key: value for key, value in options.items() if isinstance(value, Path | Loaded)}
    files = {name_of(origin): origin for origin in (*origins, *named.values(), *(rig.files if rig else ()))}
    plain = {**options, **{key: name_of(origin) for key, origin in named.items()}}
    return Provenance(
        version("shakeid"),
        command,
        [File(name, _checksum(origin)) for name, origin in files.items()],
        rig.source.text if rig else None,
        msgspec.to_builtins(plain, enc_hook=lambda value: value.tolist()),  # a script may give NumPy's numbers
    )


def _checksum(origin: Origin) -> str | None:
    if isinstance(origin, Path):
        with suppress(OSError), origin.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return None
