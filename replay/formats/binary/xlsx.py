"""Excel workbooks, by openpyxl. Each sheet is then read as delimited text is."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from openpyxl import load_workbook

from daq.errors import InputError, suggest
from replay.formats.text.delimited import read_pieces
from replay.names import folded
from replay.options import Options
from replay.table import Contents, check_size


def read(path: Path, options: Options) -> Contents:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is a zip archive but no .xlsx workbook. Unpack it, or save the sheet as .xlsx or CSV.")
        check_size(sum(member.file_size for member in archive.infolist()))
    sheets, refusals = {}, []
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        every = load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        for sheet in every if options.sheet is None else [_chosen(every, options.sheet)]:
            sheet.reset_dimensions()  # some programs state them wrongly
            try:
                sheets[sheet.title] = read_pieces(_as_text(sheet), replace(options, separator="\t"))
            except InputError as error:
                refusals.append(f"sheet '{sheet.title}' is left out: {error}")
    contents = Contents([], [text for text in refusals if not sheets or "no rows of numbers" not in text])
    for title, found in sheets.items():
        for column in found.columns:
            if len(sheets) > 1:
                column.name, column.aliases = f"{title}/{column.name}", (column.name, *column.aliases)
            column.fault = column.fault and f"sheet '{title}', {column.fault}"
        contents.tables += found.tables
        contents.notes += [f"sheet '{title}': {note}" for note in found.notes]
        contents.account += [f"Sheet '{title}': {re.sub(', and are separated by tabs', '', x)}" for x in found.account]
    return contents


def _chosen(sheets: list[Any], wanted: str) -> Any:
    for sheet in sheets:
        if folded(sheet.title) == folded(wanted):
            return sheet
    if wanted.isdecimal() and 0 < int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InputError(f"it has no sheet '{wanted}'. {suggest(wanted, [sheet.title for sheet in sheets])}")


def _as_text(sheet: Any) -> Iterator[str]:
    lines, size, width = [], 0, 0
    for row in sheet.iter_rows(values_only=True):
        width = max(width, len(row))  # a row stops at its last filled cell
        lines.append("\t".join(map(_cell, row)) + "\t" * (width - max(len(row), 1)) + "\n")
        size += len(lines[-1])
        if size > 1 << 20:
            yield "".join(lines)
            lines, size = [], 0
    yield "".join(lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # never in a form that could pass for grouped thousands
    if isinstance(value, datetime.timedelta):
        return str(datetime.datetime(2000, 1, 1) + value)
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).replace('"', "").split())
