import pytest

from shakeid.analysis.check.cures import apply, cures_for
from shakeid.rig.text import read_rig_text

LAYOUTS = {
    "flow": ("channels:\n  a: {floor: 1}  # low\n  b: {floor: 2}\nrate: 5\n", (2, 2)),
    "block": ("channels:\n  a:\n    floor: 1\n    from: '1e3'\n\n  # the top\n  b:\n    floor: 2\nrate: 5", (2, 4)),
    "windows with tabs": ("channels:\r\n\ta: {floor: 1}\r\n\tb: {floor: 2}\r\n", (2, 2)),
    "anchor": ("channels:\n  a: &one {floor: 1, unit: g}\n  b: {<<: *one, floor: 2}\nrate: 5\n", (1, 3)),
    "one line": ("rate: 5\nchannels: {a: {floor: 1}, b: {floor: 2}}\n", (2, 2)),
    "json": ('{"rate": 5, "channels": {"a": {"floor": 1}, "b": {"floor": 2}}}', (1, 1)),
}


def read(folder, text):
    (folder / "rig.yaml").write_bytes(text.encode())
    return read_rig_text(folder / "rig.yaml")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cure_changes_one_channel_however_the_file_is_laid_out(layout, tmp_path):
    text, span = LAYOUTS[layout]
    source = read(tmp_path, text)
    keys = source.data["channels"]["a"] | {"scale": -1e-6}
    (cure,) = cures_for(source, {"a": keys})["a"]
    assert (cure.line, cure.last_line) == span
    changed = read(tmp_path, apply(source.text, [cure]))
    assert changed.data == source.data | {"channels": source.data["channels"] | {"a": keys}}
    assert changed.text.count("#") == text.count("#")


def test_a_removed_channel_leaves_the_simulation_too(tmp_path):
    text = "channels:\n  a: {floor: 1}\n  b: {floor: 2}\nsource:\n  faults:\n    - {type: dead, channel: a}\n"
    source = read(tmp_path, text)
    changed = read(tmp_path, apply(text, cures_for(source, {"a": None})["a"]))
    assert changed.data == {"channels": {"b": {"floor": 2}}, "source": {"faults": []}}
    assert "# a: {floor: 1}" in changed.text
