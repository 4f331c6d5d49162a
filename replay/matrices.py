"""Reads one matrix from a CSV, NumPy, Matrix Market or MATLAB file. Nothing is ever unpickled."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from daq.errors import InputError, suggest
from replay.decoding import decode
from replay.formats.binary.matlab import load_variables
from replay.formats.errors import naming_file
from replay.matrix_market import BANNER, parse_matrix_market

MAX_SIDE = 20_000
MAX_ENTRIES = 5_000_000  # that are not zero
MAX_TEXT_BYTES = 256 << 20
ROWS_AT_ONCE = 256
NUMBER = re.compile(r"""["']?([-+−]?\.?\d|[-+]?(nan|inf)\b)""", re.IGNORECASE)


def read_matrix(path: Path, variable: str | None = None) -> sparse.coo_array:
    """`variable` picks one of a MATLAB or .npz file's."""
    suffix = path.suffix.lower()
    with naming_file(path):
        if path.exists() and not path.is_file():
            raise InputError("it is not a plain file. Give the matrix's own file.")
        if variable and suffix not in (".mat", ".npz"):
            raise InputError(f"only .mat and .npz files hold named matrices. Remove ':{variable}'.")
        if suffix == ".mat":
            return as_matrix(_from_matlab(path, variable))
        if suffix in (".npy", ".npz"):
            return as_matrix(_from_numpy(path, variable))
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"it is larger than {MAX_TEXT_BYTES >> 20} MiB. Save it as a sparse .mtx or .mat file.")
        if suffix in (".mtx", ".csv", ".txt", ".tsv", ".dat"):
            text = decode(path.read_bytes())
            if suffix == ".mtx" or BANNER.match(text):
                return as_matrix(parse_matrix_market(text, _check_size))
            return _from_text(text)
        raise InputError("this is not a matrix file. Give a .csv, .npy, .npz, .mtx or .mat file.")


def as_matrix(values: Any) -> sparse.coo_array:
    """A dense or sparse array of real, finite numbers. A vector becomes one row."""
    if not sparse.issparse(values):
        values = np.atleast_2d(values)
    if values.dtype.kind not in "iuf" or values.ndim != 2 or 0 in values.shape:
        raise InputError("it is not a table of real numbers. Give a plain matrix, with no text or complex values.")
    _check_size(values.shape)
    if not sparse.issparse(values):
        return _stacked(values[at : at + ROWS_AT_ONCE] for at in range(0, len(values), ROWS_AT_ONCE))
    if hasattr(values, "check_format"):
        values.check_format()  # damaged indices would crash the process
    return _finite(sparse.coo_array(values, dtype=float))


def _check_size(shape: tuple[int, ...], entries: int = 0) -> None:
    cure = "Reduce the model in the program that made it."
    if max(shape, default=0) > MAX_SIDE:
        raise InputError(f"it is {' × '.join(map(str, shape))}, and the limit is {MAX_SIDE} degrees of freedom. {cure}")
    if entries > MAX_ENTRIES:
        raise InputError(f"it has more than {MAX_ENTRIES:,} entries that are not zero, which is the limit. {cure}")


def _stacked(blocks: Iterable[Any]) -> sparse.coo_array:
    """Block by block, so that a large dense file is never all in memory."""
    parts, rows, entries = [], 0, 0
    for block in blocks:
        parts.append(sparse.coo_array(np.asarray(block, float)))
        rows, entries = rows + len(block), entries + parts[-1].nnz
        _check_size((rows, parts[-1].shape[1]), entries)
    return _finite(sparse.coo_array(sparse.vstack(parts)))


def _finite(matrix: sparse.coo_array) -> sparse.coo_array:
    _check_size(matrix.shape, matrix.nnz)
    for at in np.flatnonzero(~(np.abs(matrix.data) < 1e100))[:1]:
        where = f"row {matrix.row[at] + 1}, column {matrix.col[at] + 1}"
        raise InputError(f"{where} holds {matrix.data[at]:g}. Every entry must be a finite number.")
    return matrix


def _choose(names: list[str], variable: str | None) -> str:
    if variable is None and len(names) != 1:
        raise InputError(f"it holds {', '.join(names[:20]) or 'nothing'}. Say which, as in file.mat:NAME.")
    if variable is not None and variable not in names:
        raise InputError(f"it has no variable '{variable}'. {suggest(variable, names)}")
    return variable or names[0]


def _from_matlab(path: Path, variable: str | None) -> Any:
    with path.open("rb") as file:
        if not file.read(10).startswith(b"MATLAB 7.3"):
            variables = load_variables(path)
            return variables[_choose(list(variables), variable)]
    import h5py

    with h5py.File(path, "r") as file:
        stored = file[_choose([name for name in file if name[0] != "#"], variable)]
        if "MATLAB_sparse" not in stored.attrs:
            _check_size(stored.shape, stored.size // 5)
            return stored[()].T
        shape = int(stored.attrs["MATLAB_sparse"]), len(stored["jc"]) - 1
        _check_size(shape, max(len(part) for part in stored.values()))
        return sparse.csc_array((stored["data"][()], *(stored[key][()].astype(int) for key in ("ir", "jc"))), shape)


def _from_numpy(path: Path, variable: str | None) -> Any:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return stored
        with stored:
            if sum(member.file_size for member in stored.zip.infolist()) > MAX_TEXT_BYTES:
                raise InputError(f"it unpacks to more than {MAX_TEXT_BYTES >> 20} MiB. Save each matrix as .npy.")
            is_sparse = {"format", "shape", "data"} <= set(stored.files)
            return sparse.load_npz(path) if is_sparse else stored[_choose(stored.files, variable)]
    except ValueError as error:
        if isinstance(error, InputError) or not re.search("pickle|Python objects", str(error)):
            raise
    cure = "Save a dense array with numpy.save, or a sparse one with scipy.sparse.save_npz."
    raise InputError(f"it holds pickled Python objects, which are never loaded. {cure}")


def _is_heading(line: str) -> bool:
    numeric = [bool(NUMBER.match(cell)) for cell in re.split(r"[,;\s]+", line)]
    return not numeric[0] and sum(numeric) <= len(numeric) / 2


def _from_text(text: str) -> sparse.coo_array:
    """Rows of numbers, perhaps under lines of headings."""
    lines = [(n, line) for n, raw in enumerate(text.splitlines(), 1) if (line := raw.strip(" \t,;\ufeff\x1a"))]
    lines = [(n, line) for n, line in lines if line[0] not in "#%"]
    lines = list(itertools.dropwhile(lambda item: _is_heading(item[1]), lines))
    if not lines:
        raise InputError("it holds no numbers. Write one row of the matrix to a line.")
    separator = next((mark for mark in ";\t," if any(mark in line for _, line in lines[:5])), None)
    marks = str.maketrans({"−": "-", '"': None, "D": "E", "d": "e"} | ({} if separator == "," else {",": "."}))
    width = len(lines[0][1].split(separator))

    def numbers(number: int, line: str) -> np.ndarray:
        if len(cells := line.translate(marks).split(separator)) != width:
            cure = "Fill in the zeros, and remove any numbering of the rows and columns."
            raise InputError(f"line {number} has {len(cells)} values, and the first row has {width}. {cure}")
        try:
            return np.array([cells], float)
        except ValueError:
            raise InputError(f"line {number} holds something other than numbers. Remove any labels.") from None

    _check_size((len(lines), width))
    return _stacked(numbers(*line) for line in lines)
