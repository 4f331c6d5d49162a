from pathlib import Path
from typing import Annotated

import typer


def keys(folder: Annotated[Path, typer.Argument(help="A new folder for the keys.")] = Path("shakeid-keys")) -> None:
    """Make the keys that let 'acquire', 'estimate' and viewers talk safely across a network."""
    from daq.link.keys import write_keys

    hosts = ("the host that runs 'estimate' or 'run'", "the host that runs 'acquire'", "each host that watches")
    for path, host in zip(write_keys(folder), hosts, strict=True):
        print(f"{path}: for {host}")
    print("Each file is a secret. Put it in a folder on its host, and pass --keys FOLDER there.")
