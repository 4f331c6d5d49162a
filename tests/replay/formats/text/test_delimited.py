import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from daq.errors import InputError
from replay.channels.assembly import read_signals
from replay.formats.text import rows
from replay.summary import summarise
from tests.replay.reading import opened, replayed, signals, written

NAMES, UNITS = ["Time", "Süd", "a2", "force"], ["s", "m/s²", "g", "kN"]
PREAMBLES = ([], ["Shake test 4"], ["Operator: A. Müller", "Date: 2024-03-05", "", "Channels, 3"], ["# 1 2 3", "#"])
STYLES = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ", ", ";", "\t", "|", " ", "   "]),
        "mark": st.sampled_from(".,"),
        "form": st.sampled_from(["{:.6f}", "{:.6e}", "{:+.6E}", "{:.10g}", "fortran"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "header": st.sampled_from(["plain", "brackets", "square", "units row", "comment", "none"]),
        "preamble": st.sampled_from(PREAMBLES),
        "flags": st.sets(st.sampled_from(["quotes", "trailing", "blank rows", "holes", "sep=", "footer", "no end"])),
    }
)


def saved(table, *, separator, mark, form, newline, header, preamble, flags, encoding):
    spaces = not separator.strip(" ")

    def cell(value):
        if np.isnan(value):
            return "NaN" if spaces else ""
        return (f"{value:.6E}".replace("E", "D") if form == "fortran" else form.format(value)).replace(".", mark)

    def line(cells):
        quoted = "quotes" in flags or (mark == "," and "," in separator)
        return separator.join(f'"{c}"' if quoted else c for c in cells) + separator * ("trailing" in flags)

    heads = {
        "plain": [line(NAMES)],
        "brackets": [line(f"{name} ({unit})" for name, unit in zip(NAMES, UNITS, strict=True))],
        "square": [line(f"{name}[{unit}]" for name, unit in zip(NAMES, UNITS, strict=True))],
        "units row": [line(NAMES), line(UNITS)],
        "comment": ["# " + line(NAMES)],
        "none": [],
    }[header]
    body = [line(map(cell, row)) for row in table]
    if "blank rows" in flags:
        body = ["", *body[:2], "", separator * 3, *body[2:], ""]
    lines = [f"sep={separator[0]}"] * ("sep=" in flags and not spaces) + preamble + heads + body
    lines += ["End of test"] * ("footer" in flags)
    return (newline.join(lines) + newline * ("no end" not in flags)).encode(encoding)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), count=st.integers(6, 40), style=STYLES)
def test_tables_survive_every_way_of_saving_them(seed, count, style, tmp_path_factory):
    assume(style["header"] != "none" or style["preamble"] in PREAMBLES[:2])  # else the preamble reads as a header
    rng = np.random.default_rng(seed)
    table = np.column_stack([np.arange(count) / 200, (rng.normal(size=(count, 3)) * [1, 0.01, 300]).round(3)])
    if "holes" in style["flags"]:
        table[rng.integers(0, count, 3), [1, 2, 3]] = np.nan
    path = tmp_path_factory.getbasetemp() / "table.txt"
    path.write_bytes(saved(table, **style))
    found = read_signals(path)
    np.testing.assert_array_equal(np.column_stack([signal.values for signal in found]), table)
    assert [(signal.rate, signal.is_clock) for signal in found] == [(200, True)] + [(200, False)] * 3
    if style["header"] != "none":
        assert [signal.name for signal in found] == NAMES
    if style["header"] in ("brackets", "square", "units row"):
        assert [signal.unit for signal in found] == UNITS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1.234,5;0,5\n2.000;1\n", {"a": [1234.5, 2000], "b": [0.5, 1]}),
        ('a,b\n"1,234.5",0.5\n"2,000",1\n', {"a": [1234.5, 2000], "b": [0.5, 1]}),
        ("a;b\n1,234;5,678\n2,345;6,789\n", {"a": [1.234, 2.345], "b": [5.678, 6.789]}),
        ("a;b\n0.5;1,5\n0.25;2,5\n", {"a": [0.5, 0.25], "b": [1.5, 2.5]}),
        ("a\n1,5\n2,25\n", {"a": [1.5, 2.25]}),
        ("a,b\n1,5\n2,25\n", {"a": [1, 2], "b": [5, 25]}),
        ("a,b\n−1.5,(2.5)\n1.0-100,３\n", {"a": [-1.5, 1e-100], "b": [-2.5, 3]}),
        ("a,b\n#N/A,1\ninf,2\n3,-1.#IND\n", {"a": [np.nan, np.nan, 3], "b": [1, 2, np.nan]}),
        ("a,b\nnan,nan\n1,2\n3,4\n", {"a": [np.nan, 1, 3], "b": [np.nan, 2, 4]}),
        ("a\t\tb\n1\t2\n5\t3\n", {"a": [1, 5], "b": [2, 3]}),
        ("a\tb\n1\t\t2\n5\t\t3\n", {"a": [1, 5], "b": [2, 3]}),
        ('"a\n(g)",b,note\n1,2,"x,\ny"\n3,4,z\n', {"a": [1, 3], "b": [2, 4]}),
        ("id,a,b\nrun 1,1,2\nrun 2,3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("t,1,2\n0,5,6\n0.1,7,8\n", {"1": [5, 7], "2": [6, 8]}),
        ("t,a,b\ngain,9.5,9.7\n0,5,6\n0.1,7,8\n", {"a": [5, 7], "b": [6, 8]}),
        ("a,b\n1,2\n3,4\n# pause\n5,6\na,b\n7,8\nmean,5\n", {"a": [1, 3, 5, 7], "b": [2, 4, 6, 8]}),
        ("Time (s)  Floor 1 (g)  Floor 2 (g)\n0 1 2\n0.1 3 4\n", {"Floor 1": [1, 3], "Floor 2": [2, 4]}),
        ("f;h\n1+0j;0,5-2i\n2+0j;(1e-3+1j)\n", {"f": [1, 2], "h": [0.5 - 2j, 0.001 + 1j]}),
        (";Headers, time,a,b\n0,5,6\n0.1,7,8\n", {"a": [5, 7], "b": [6, 8]}),
        ("TIMESTAMP,a,b\nTS,g,g\n,Smp,Smp\n12:00:00.0,5,6\n12:00:00.1,7,8\n", {"a": [5, 7], "b": [6, 8]}),
        ("Zeit\ta\tb\ns\tkN\tmm\nCH 1\tCH 2\tCH 3\nnone set\tx\tx\n0\t5\t6\n0,1\t7\t8\n", {"a": [5, 7]}),
        ("a,b,c\n1,2\n3,4,5\n1,2\n1,2\n1,2\n", {"a": [1, 3, 1, 1, 1]}),
        ("1\t2\t9\n5\t4\t8\n" + "3\t1\t\n" * 4, {"column 3": [9, 8, *[np.nan] * 4]}),
        ("a,b\n1,2\n3,4\n\x1a", {"a": [1, 3], "b": [2, 4]}),
    ],
)
def test_particular_tables(text, expected, tmp_path):
    found = signals(written(tmp_path, text))
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name].values, values)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("12,5\n13,25\n11,75\n", "`sep=,` for two columns"),
        ('a,b\n"1,234",5\n7,6\n', "decimal comma or a thousands separator"),
        ("t,a\n0,00,1,5\n0,01,2,5\n", "both separators and decimal marks"),
        ("a,b\n1,2\n3,4\n5,6\n7,8,9\n1,2\n3,4\n5,6\n1,2\n3,4\n", "line 5 has 3 cells"),
        ("a,b\n1,2\n3,oops\n5,6\n7,8\n", "line 3, column 2: 'oops' is not a number"),
        ("a,b\nca. 1,2\n3,4\n5,6\n7,8\n", "line 2"),
        ("a,b\n1,2\nOVERFLOW\n3,4\n5,6\n7,8\n", "line 3"),
        ("a,b\n1,2\n3,4\n5,6\n7,8\n9,1_0\n", "'1_0' is not a number"),
        ("a b c\n1 2 3\n4 5 6\n4 5 6\n7 8\n1 2 3\n1 2 3\n", "line 5"),
        ("a,b\n", "no rows of numbers"),
        ("Dear all,\nthe test on 3 May went well.\nWe used 4 sensors.\nRegards\n", "no rows of numbers"),
        ("", "empty"),
        ("1.5," * 10_000 + "\n", "limit is 4096"),
        ("1.5 " * 600_000, "line of over"),
    ],
    ids=lambda value: value[:30],
)
def test_doubtful_tables_are_refused_with_the_cause(text, words, tmp_path):
    with pytest.raises(InputError, match=f"record.csv: .*{words}"):
        read_signals(written(tmp_path, text))


def test_a_fault_in_one_column_leaves_the_others_usable(tmp_path):
    path = written(tmp_path, "time,a,b\n0,1,2\n0.1,3,oops\n0.2,5,6\n")
    assert replayed(opened(path, "a"))[0].tolist() == [[1], [3], [5]]
    assert "'oops'" in summarise(path).notes[0]


def test_pieces_join_up_whether_clean_or_not(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_PIECE", 300)
    values = np.where(np.arange(500) % 97 == 50, np.nan, np.arange(500) / 4)
    text = "".join(f"{n / 100};{value};\n" for n, value in enumerate(values)).replace(".", ",").replace("nan", "")
    np.testing.assert_array_equal(replayed(opened(written(tmp_path, "t;a\n" + text), "a"), 64)[0][:, 0], values)
    with pytest.raises(InputError, match="line 502, column 2"):
        opened(written(tmp_path, f"t;a\n{text}5;x;\n"), "a")


def test_each_time_column_times_the_signals_after_it(tmp_path):
    text = "".join(f"{n / 100},{n},{(n + 2) / 100},{n + 2}\n" for n in range(20))
    record = opened(written(tmp_path, "t1,a,t2,b\n" + text), "a", "b")
    assert replayed(record)[0].tolist() == [[n, n] for n in range(2, 20)]


@pytest.mark.parametrize(
    "line", ["Sample rate: 2 kHz", "# dt = 0.0005", "Sampling interval (ms),0.5", "fs=2000", "DT_S: 5e-4"]
)
def test_a_rate_in_the_preamble(line, tmp_path):
    record = opened(written(tmp_path, f"{line}\na,b,c\n1,5,2\n3,2,2\n2,7,1\n"), "a")
    assert record.rate == 2000
    assert "above the table" in record.notes[0]


def test_one_signal_wrapped_along_the_rows_is_told_from_columns(tmp_path):
    rng = np.random.default_rng(0)
    motion = np.convolve(rng.normal(size=1000), np.hanning(12), "same").round(4)
    np.savetxt(tmp_path / "wrapped.dat", motion.reshape(-1, 8), fmt="%10.4f")
    (signal,) = read_signals(tmp_path / "wrapped.dat")
    np.testing.assert_array_equal(signal.values, motion)
    np.savetxt(tmp_path / "floors.dat", np.outer(motion, [1, 1.1, 1.2, 1.25]))
    assert len(read_signals(tmp_path / "floors.dat")) == 4
