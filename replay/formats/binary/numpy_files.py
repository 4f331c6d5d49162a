"""NPY and NPZ. Pickled objects are never loaded, since loading them runs code."""

import zipfile
from pathlib import Path

import numpy as np

from daq.errors import InputError
from replay.formats.binary.arrays import Variable, gather
from replay.table import Contents, check_size

_PICKLED = "holds pickled Python objects, which are never loaded. Save plain numeric arrays."


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        head = file.read(4096)
    if not head.startswith(b"PK"):
        if b"'|O'" in head.partition(b"\n")[0]:
            raise InputError(f"it {_PICKLED}")
        check_size(path.stat().st_size)
        return gather(path, [Variable((), np.load(path, allow_pickle=False))], ".")
    variables, notes = [], []
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                if b"'|O'" in member.readline(4096):
                    notes.append(f"'{name[:-4]}' {_PICKLED}")
                else:
                    member.seek(0)
                    variables.append(Variable((name[:-4],), np.lib.format.read_array(member, allow_pickle=False)))
    contents = gather(path, variables, ".")
    contents.notes += notes
    return contents
