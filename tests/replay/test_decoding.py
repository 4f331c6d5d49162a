"""Text in the encodings that people save it in."""

import json

import pytest
from typer.testing import CliRunner

from daq.errors import InputError
from replay.options import Options
from replay.summary import summarise
from shakeid import load_rig
from shakeid.cli import build_app
from tests.replay.reading import replayed, written

ROWS = "".join(f"{n / 100},{n % 7}.5\n" for n in range(200))
LEGACY = [("ускорение", "cp1251"), ("加速度", "cp932"), ("加速度", "gbk")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", [f"time,Süd (m/s²)\n{ROWS}", "t,µm\n0,1\n1,2\n", f"t,a (m/s²)\n{ROWS}\x1a"], ids=len)
def test_a_file_reads_as_the_clean_one(text, encoding, tmp_path):
    assert summarise(written(tmp_path, text, encoding=encoding)) == summarise(written(tmp_path, text))


@pytest.mark.parametrize("padding", range(3))
def test_a_letter_that_is_cut_where_the_look_at_the_file_ends_is_still_utf_8(padding, tmp_path):
    text = f"time,Süd,remark{'s' * padding}\n" + "".join(f"{n},1,{'速' * 200}\n" for n in range(200))
    assert summarise(written(tmp_path, text)).channels[0].name == "Süd"


def test_a_file_that_starts_as_ascii_may_go_on_in_utf_8(tmp_path):
    text = "time,a\n" + "".join(f"{n / 100},1\n" for n in range(20_000)) + "200,−5\n"
    assert summarise(written(tmp_path, text)).channels[0].peak == -5


@pytest.mark.parametrize(("name", "encoding"), LEGACY)
def test_another_code_page_is_named_in_the_rig(name, encoding, tmp_path):
    path = written(tmp_path, f"time,{name}\n0,1\n0.1,2\n", encoding=encoding)
    with pytest.raises(InputError, match="garbled, set `encoding` under `reading`"):
        load_rig({"channels": {name: {}}}).open_record([path])
    rig = written(tmp_path, f"reading:\n  encoding: {encoding}\nchannels:\n  {name}: {{}}\n", "rig.yaml")
    assert replayed(load_rig(rig).open_record([path]))[0].tolist() == [[1], [2]]


@pytest.mark.parametrize(("name", "encoding"), LEGACY)
def test_inspect_points_to_the_flag_and_takes_it(name, encoding, tmp_path):
    path = written(tmp_path, f"time,{name}\n{ROWS}", encoding=encoding)
    assert "set `encoding`" in summarise(path).notes[0]
    done = CliRunner().invoke(build_app("inspect"), ["inspect", str(path), "--json", "--encoding", encoding])
    found = json.loads(done.stdout)
    assert (found["channels"][0]["name"], found["notes"]) == (name, [])


@pytest.mark.parametrize("encoding", ["klingon", "base64", ""])
def test_an_unknown_encoding_is_refused(encoding):
    with pytest.raises(InputError, match="is no encoding"):
        Options(encoding=encoding)
