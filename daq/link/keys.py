"""A lab's CURVE keys: one file for each role, in one folder."""

import os
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import zmq

from daq.errors import InputError

VARIABLE = "SHAKEID_KEYS"  # the environment variable that names the folder

Role = Literal["estimate", "acquire", "view"]
ROLES: tuple[Role, ...] = ("estimate", "acquire", "view")
Z85 = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]


class KeyFile(msgspec.Struct):
    format: Literal[1]
    public: dict[Role, Z85]
    secret: dict[Role, Z85]


def write_keys(folder: Path) -> list[Path]:
    """Make new keys. Only their owner can read the files, and none is ever overwritten."""
    paths = {role: folder / f"{role}.key" for role in ROLES}
    for path in paths.values():
        if path.exists():
            raise InputError(f"{path}: it exists, and hosts may rely on it. Name a new folder.")
    pairs = {role: zmq.curve_keypair() for role in ROLES}
    public = {role: pair[0].decode() for role, pair in pairs.items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for role, path in paths.items():
            # The estimating host shows its own stream, so it holds the viewers' secret as well.
            held: tuple[Role, ...] = (role, "view") if role == "estimate" else (role,)
            keys = KeyFile(1, public, {name: pairs[name][1].decode() for name in held})
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(msgspec.json.format(msgspec.json.encode(keys)) + b"\n")
    except OSError as error:
        raise InputError(f"{folder}: cannot write keys there ({error.strerror}). Name another folder.") from None
    return list(paths.values())


def read_keys(folder: str | os.PathLike[str], role: Role) -> KeyFile:
    """The keys that `role` needs."""
    names = [f"{role}.key", *(["estimate.key"] if role == "view" else [])]
    path = next((Path(folder, name) for name in names if Path(folder, name).is_file()), Path(folder, names[0]))
    cure = f"Copy {path.name} there from the folder that 'shakeid keys' wrote."
    try:
        keys = msgspec.json.decode(path.read_text(encoding="utf-8-sig"), type=KeyFile)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {cure}") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{path}: not a key file ({error}). {cure}") from None
    if role not in keys.secret or set(keys.public) != set(ROLES):
        raise InputError(f"{path}: it holds no key for '{role}'. {cure}")
    return keys
