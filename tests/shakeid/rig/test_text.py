import pytest
import yaml

from daq.errors import InputError
from shakeid.rig.text import read_rig_text, to_yaml

RIG = """\
name: Süd
model:
  storeys:
    - {mass: 1.5, spring: k1}
    - mass: 2
      spring: k2  # soft
channels:
  a1: {unit: m/s², from: "one:Acc X"}
"""


def read(folder, text, encoding="utf-8"):
    (folder / "rig.yaml").write_bytes(text.encode(encoding))
    return read_rig_text(folder / "rig.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"\n": "\r\n"},
        {"\n": "\r"},
        {"\n      ": "\n\t\t\t", "\n    ": "\n\t\t", "\n  ": "\n\t"},
        {": ": ":\t", "  #": "\t#"},
        {"  ": "\xa0\xa0"},
        {'"one': "“one", 'X"': "X”"},
    ],
)
def test_a_rig_as_editors_save_it_reads_as_the_clean_one(changes, encoding, tmp_path):
    text = RIG
    for old, new in changes.items():
        text = text.replace(old, new)
    found = read(tmp_path, text, encoding)
    assert found.data == yaml.safe_load(RIG)
    assert found.line_of(("model", "storeys", 1, "spring")) == 6


def test_values_and_keys_mean_what_they_look_like(tmp_path):
    found = read(tmp_path, "no: [6e-4, 010, 1:30, on, y, True, '2', 2024-03-05, −0.5, ~]\n1: [800,2800]\n")
    assert found.data == {"no": [6e-4, 10, "1:30", "on", "y", True, "2", "2024-03-05", -0.5, None], "1": [800, 2800]}


def test_aliases_and_merges(tmp_path):
    text = "a: &a {x: 1, z: 2}\nb: {<<: *a, x: 3}\nc: [*a, *a]\n"
    assert read(tmp_path, text).data == yaml.safe_load(text)


def test_a_key_in_braces_may_have_no_value(tmp_path):
    assert read(tmp_path, "filters: {ekf:, ukf, ckf:}").data == {"filters": {"ekf": None, "ukf": None, "ckf": None}}


def test_an_anchor_may_be_given_again(tmp_path):
    assert read(tmp_path, "[&a 1, *a, &a 2, *a]").data == [1, 1, 2, 2]


def test_what_is_written_reads_back(tmp_path):
    shared = ["1e3", "010", "no", "null", "2024-03-05", "a: b", "m/s²", 1e-6, 7, None, True]
    data = {"z": shared, "a": {"1": shared}}
    for flow in (None, True):
        found = read(tmp_path, text := to_yaml(data, flow=flow)).data
        assert (found, list(found), "&" in text) == (data, ["z", "a"], False)


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("p:\n  k1: 1\n  k2: 2\n  k1: 3\n", "line 4: p: 'k1' is given twice; see also line 2"),
        ("a:\n  b: 1\n\tc: 2\n", "line 3: .*tab"),
        ("s:\n  - {mass: 1,87, spring: k}\n", "line 2: s > 1: '1,87'.*decimal point"),
        ("range: [0,5, 3]\n", "'0,5'.*decimal point"),
        ("s: {mass:2}\n", "space after its colon"),
        ("a: 1\nb: {c: 1\nd: 2\n", "line 2: .*Close the bracket"),
        ('file: "C:\\Users\\me"\n', "single quotes"),
        ("name: Test: 4\n", "quotes"),
        ("a: 1\n---\nb: 2\n", "line 3: a second document"),
        ("a: !!python/object/apply:os.getcwd []\n", "tag"),
        ("a: &a [*a]\n", "refers to nothing"),
        ("%YAML 1.3\n---\na: 1\n", "unknown version"),
        ("? [1]\n: 2\n", "plain name"),
        ("a: 1\nb: \x07\n", "line 2: .*control character"),
        ("a: " + "[" * 5000, "nested more than 32"),
        (LAUGHS, "more than 100,000 values"),
        ("#" * (2 << 20), "up to 1 MiB"),
        ("TDSm\x0e\0\0\0i\x12", "plain text"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_mistakes_are_named_with_their_line(text, words, tmp_path):
    with pytest.raises(InputError, match=f"rig.yaml.*{words}"):
        read(tmp_path, text)
