"""One module per format, and the choice among them. Each has a `read` that gives `Contents`.

That of a text table takes the text in pieces, and the user's options. That of a ground motion takes the lines. That of
a binary format takes the path, and the options if it heeds any.
"""

import importlib
import re
from collections.abc import Callable
from inspect import signature
from pathlib import Path

from daq.errors import InputError
from replay.decoding import as_text, decode
from replay.formats.errors import naming_file
from replay.formats.text.rows import pieces_of
from replay.options import Options
from replay.table import MAX_ROWS, Contents, check_channels, check_size
from replay.timing.arrangement import arrange

# The first pattern found in the start of a file names its module. Other text is delimited text.
_BY_BYTES = (
    (rb"\ATDSm", "binary.tdms"),
    (rb"\A(|.{512}|.{1024}|.{2048})\x89HDF\r\n|\AMATLAB 7\.3", "binary.hdf5"),
    (rb"\AMATLAB \d\.\d MAT|\A.{124}(\x00\x01IM|\x01\x00MI)", "binary.matlab"),
    (rb"\A\x93NUMPY|\APK\x03\x04.{26}[^\x00]{1,200}\.npy", "binary.numpy_files"),
    (rb"\APK\x03\x04", "binary.xlsx"),
    (rb"\A(RIFF|RIFX|RF64).{4}WAVE", "binary.wav"),
    (rb"\APAR1[\x00-\x1f]", "binary.parquet"),
    (rb"\A[\d \0]{6}[DRQM][ \0].{12}([\x07\x08].|.[\x07\x08])|\A\d{6}V 01[01]", "binary.seismic"),  # miniSEED and SEED
    (rb"\A.{304}([\x06\x07]\0\0\0|\0\0\0[\x06\x07]).{132,320}-12345", "binary.seismic"),  # SAC
)
_BY_TEXT = (
    (r"\A\s*LabVIEW Measurement", "text.lvm"),
    (r'\A"?TOA5"?[,;\t]', "text.toa5"),
    (r'\A"?MTS793\|', "text.mts"),
    (r'\A"?Record Length"?([,;\t][^,;\t\n]*){4}|\AModel[,;\t](.*\n){1,40}Vertical Units[,;\t]', "text.tektronix"),
    (
        r'\A(.*\n){0,8}.{1,500}[,;\t][ "]*(Start[ "]*[,;\t][ "]*Increment[ ",;\t]*\n\W*(Sequence|Volt)|tInc *=)',
        "text.rigol",
    ),
    (r"\A\s*-1 *\n *\d{1,4}(b.*| *)\n(?! *-?[\d.]+ *\n *-?[\d.]+ *\n *-?[\d.]+ *\n)", "binary.uff"),
    (r"\A(.*\n){0,8}[^#%\n]{0,40}NPTS *(= *\d+[ ,]*DT *=|, *DT)", "seismic.peer"),
    (r"\AOrigin Time .*\nLat\.", "seismic.knet"),
    (r"\A.*\(Format v[\d.]+ with +\d+ text lines", "seismic.cosmos"),
    (r"\A *\d [A-Z][A-Z ]+\n(.*\n){10}( *-?\d+ +){7}-?\d+ *\n", "seismic.smc"),
    (r"\A\s*(un)?corrected accelerogram.*(GNS|\nSite )", "seismic.geonet"),
    (r"\A\s*(UN)?CORRECTED ACCELEROGRAM|POINTS OF ACCEL DATA EQUALLY SPACED", "seismic.csmip"),
)
_NOT_READ = (
    (rb"\ATDSh", "it is only the index of a TDMS file. Give the .tdms file beside it."),
    (rb'\A"TOB[123]"', "it is a Campbell logger's binary file. Convert it to TOA5 with CardConvert."),
    (rb"\A\xd0\xcf\x11\xe0", "it is an old or password-protected Excel workbook. Save it as .xlsx or CSV."),
    (rb"\A(\x1f\x8b|7z\xbc\xaf|Rar!|\xfd7zXZ)", "it is a compressed archive. Unpack it first."),
    (rb"\Aversion https://git-lfs", "it is a Git LFS pointer, not the data. Run `git lfs pull`."),
    (rb"(?i)\A\s*<(!doctype|html|\?xml)", "it is a web page or XML, not a record. Download or export the data itself."),
)
_GARBLED = re.compile(r"[\x80-\u024f\u2010-\u2122]{3}|\ufffd")  # how another script looks in the wrong encoding
_FORMATS = (
    "TDMS, LVM, UFF-58, MAT, HDF5, NPY, NPZ, xlsx, WAV, Parquet, miniSEED, SAC, strong-motion text and delimited text"
)


def read_file(path: Path, options: Options | None = None) -> Contents:
    options = options or Options()
    with naming_file(path):
        if path.is_dir():
            raise InputError("it is a folder. Give the files in it.")
        if path.exists() and not path.is_file():
            raise InputError("it is a pipe or a device. Save the record to a file first.")
        name = _format_of(path, options)
        contents = _read(name, path, options)
        contents.account.insert(0, f"Format: {name.partition('.')[2].replace('_', ' ')}.")
        contents.tables = [table for table in contents.tables if table.columns]
        check_channels(len(contents.columns))
        if any(len(column.values) > MAX_ROWS for column in contents.columns):
            raise InputError(f"it has more than {MAX_ROWS:,} samples in a channel. Save the part that you need.")
        if not any(len(column.values) and not column.is_text for column in contents.columns):
            raise InputError(" ".join(["it holds no readings.", *contents.notes, "Check that it is the right file."]))
        arrange(contents, options)
        return contents


def _format_of(path: Path, options: Options) -> str:
    with path.open("rb") as file:
        head = file.read(8192)
    if not head:
        raise InputError("it is empty. Check that it was saved or copied whole.")
    for pattern, name in _BY_BYTES:
        if re.search(pattern, head, re.DOTALL):
            return name
    for pattern, reason in _NOT_READ:
        if re.search(pattern, head):
            raise InputError(reason)
    text = decode(head, options.encoding)
    for words, name in () if options.describe_text else _BY_TEXT:
        if re.search(words, text, re.IGNORECASE):
            return name
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text.rstrip("\0"))) > len(text) / 100:
        if path.suffix.lower() == ".mat":  # version 4 has no signature
            return "binary.matlab"
        cure = f"The formats are {_FORMATS}. If it is text, set `encoding`."
        raise InputError(f"it is damaged, or in a binary format that is not read. {cure}")
    return "text.delimited"


def _read(name: str, path: Path, options: Options) -> Contents:
    read: Callable[..., Contents] = importlib.import_module(f"{__name__}.{name}").read
    if name.startswith("binary."):
        return read(path, options) if "options" in signature(read).parameters else read(path)
    with path.open("rb") as file, as_text(file, options.encoding) as text:
        if name.startswith("seismic."):
            check_size(16 * path.stat().st_size)
            return read(text.read().lstrip("\ufeff").rstrip("\x1a\0").split("\n"))
        contents = read(pieces_of(text), options)
    if any(_GARBLED.search(f"{column.name} {column.unit}") for column in contents.columns):
        contents.notes.append(f"its text is read as {text.encoding}. If the names look wrong, set `encoding`.")
    return contents
