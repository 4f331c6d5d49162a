"""What is done to the tables of any format once they are read: the user's clock, and one table for each sensor."""

from daq.errors import InputError
from replay.options import NONE, Options, columns_named
from replay.table import Contents
from replay.timing.clock import time_column
from replay.timing.shared_table import separate_sensors


def arrange(contents: Contents, options: Options) -> None:
    if contents.is_recording:  # a rig that reads a lab's files must still read its own recordings
        return
    if options.time_column not in (None, NONE):
        _choose_clock(contents, str(options.time_column))
    separate_sensors(contents, options.sensor_column)
    for table in contents.tables:
        table.resample = options.resample
        table.timed_by_header |= options.time_column == NONE
        if options.time_unit and (column := time_column(table)) is not None:
            column.unit = options.time_unit
        elif options.time_unit and not (table.rate or table.timed_by_header):
            raise InputError("`time_unit` is given, but no time column was found. Name it with `time_column`.")


def _choose_clock(contents: Contents, wanted: str) -> None:
    for column in columns_named(wanted, contents.columns, "time_column"):
        if column.is_text:
            raise InputError(f"'{column.name}' holds text that is not read as times. Check `time_column`.")
        column.named = True
        for table in contents.tables:
            if any(column is each for each in table.columns):
                table.clock = column
