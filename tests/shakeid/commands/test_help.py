import re

import pytest

from tests.shakeid.commands.test_inspect_and_init import run
from tests.test_docs import flags


@pytest.mark.parametrize("command", [name for name in flags() if name])
def test_help_lists_every_flag_and_no_python_type(command):
    text = run(command, "--help")
    assert flags()[command] <= set(text.split())
    assert not re.search(r"[<{]|None", text)


def test_help_shows_what_may_be_left_out_and_the_defaults():
    assert " ".join(run("view", "--help").split()[2:5]) == "view [ADDRESS] [OPTIONS]"
    assert " ".join(run("run", "--help").split()[2:5]) == "run RIG [OPTIONS]"
    assert "between passes. The default is 100." in " ".join(run("identify", "--help").split())
