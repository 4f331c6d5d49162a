"""The user's own account of how to read a file, and shakeid's account of how it did."""

import json

import openpyxl
import pytest
from typer.testing import CliRunner

from daq.errors import InputError
from replay.options import Options
from replay.summary import summarise
from shakeid import load_rig
from shakeid.cli import build_app
from tests.replay.reading import replayed, written

# The names stand above a row of other words, a row of gains looks like data, and the clock has no telling name.
AWKWARD = "Test 4\nzeta:a:b\nclock:left:right\n1:9:9\n" + "".join(f"{4 * n}:{n % 3}:{n % 5}\n" for n in range(30))
SAID = {"header_row": 2, "data_row": 5, "separator": ":", "time_column": "zeta", "time_unit": "ms"}


def rig_with(reading):
    model = {"type": "shear_frame", "storeys": [{"mass": 1, "spring": 100}]}
    channels = {"a": {"input": "base_acceleration"}, "b": {"measures": "acceleration", "floor": 1}}
    return load_rig({"model": model, "channels": channels, "reading": reading})


def test_the_rig_file_says_how_to_read_the_files_that_it_names(tmp_path):
    record = rig_with([{"files": "*.txt", "header_row": 9}, SAID]).open_record([written(tmp_path, AWKWARD)])
    assert (record.rate, replayed(record)[0].tolist()) == (250, [[n % 3, n % 5] for n in range(30)])


def test_inspect_takes_the_same_options_and_says_how_it_read(tmp_path):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in SAID.items()]
    done = CliRunner().invoke(
        build_app("inspect"), ["inspect", str(written(tmp_path, AWKWARD + "# end\n")), "--json", *flags]
    )
    assert json.loads(done.stdout)["how_read"][1:] == [
        "Line 2 gives the names.",
        "The rows start at line 5, and are separated by ':'.",
        "Skipped: line(s) 1, 3 to 4, 35.",
        "The clock is the column 'zeta': 250 Hz.",
    ]


def test_no_clock_no_names_and_a_decimal_mark(tmp_path):
    path = written(tmp_path, "time;a\n1;1,234\n2;7\n3;2\n")
    found = summarise(path, Options(header_row=0, time_column="none", decimal="comma")).channels
    assert [(each.name, each.first) for each in found] == [("column 1", 1), ("column 2", 1.234)]


def test_one_sheet(tmp_path):
    book = openpyxl.Workbook()
    for title, size in (("before", 1), ("after", 2)):
        sheet = book.create_sheet(title)
        for row in (["a", "b"], [size, 5], [0, 7]):
            sheet.append(row)
    book.save(path := tmp_path / "runs.xlsx")
    assert [(each.name, each.first) for each in summarise(path, Options(sheet="After")).channels] == [
        ("a", 2),
        ("b", 5),
    ]
    with pytest.raises(InputError, match="no sheet 'afte'"):
        summarise(path, Options(sheet="afte"))


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({"separator": "commas and such"}, "no separator"),
        ({"time_unit": "ticks"}, "no unit of time"),
        ({"header_row": 3, "data_row": 2}, "must come after"),
        (SAID | {"time_column": "zeat"}, "no column 'zeat'"),
        ({"header_row": 500}, "after line 500"),
        ({"heder_row": 2}, "header_row"),
    ],
)
def test_unsound_options_are_refused(reading, words, tmp_path):
    with pytest.raises(InputError, match=words):
        rig_with(reading).open_record([written(tmp_path, AWKWARD)])
