"""The manual names every flag and rig key, and none that does not exist.

`.ci/run` checks its links by building the site, and follows its guides with `.ci/guides.py`.
"""

import dataclasses
import re
import runpy
import sys
import typing
from functools import cache
from pathlib import Path

import pytest
import typer
import yaml
from pydantic import BaseModel, ValidationError

import shakeid
from estimator.filters import FILTERS, filter_class
from shakeid.cli import build_app
from shakeid.rig import shipped_rigs
from shakeid.rig.schema import RigFile

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
}
COMMANDS = "docs/reference/commands.md"
# The pages on which each module's keys belong. Elsewhere, a word such as `rate` may be another section's key.
HOMES = {
    "shakeid.rig.schema": ["rig-file", "models"],
    "shakeid.rig.linear_schema": ["models", "rig-file"],
    "shakeid.rig.keys.hardware": ["hardware", "recording", "rig-file"],
    "shakeid.rig.keys.laws": ["models"],
    "shakeid.rig.keys.reading": ["formats"],
    "shakeid.rig.keys.simulation": ["simulation"],
    "shakeid.rig.structures": ["load-tests", "models"],
    "estimator.filters": ["choosing-a-filter", "particle-filters", "transversal"],
}
FLAG = r"(?<![\w-])--[a-z][a-z-]*"
OTHER_PROGRAMS = ("python", "pip", "dask", "ruff", "sphinx-build")


def blocks(text, language=r"\w*"):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def spans(text):
    return re.findall(r"`([^`\n]+)`", re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE))


def words(pieces):
    return set(re.findall(r"\w+", " ".join(pieces)))


@cache
def flags():
    """By command."""
    root = typer.main.get_command(build_app())
    return {
        name: {flag for option in command.params for flag in option.opts + option.secondary_opts if flag[:2] == "--"}
        for name, command in [("", root), *root.commands.items()]
    }


@cache
def keys():
    """Every rig key and every value of a choice, with the module whose pages must name it."""
    found, seen = set(), set()

    def walk(annotation, module):
        if typing.get_origin(annotation) is typing.Literal:
            found.update((module, value) for value in typing.get_args(annotation))
        elif isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in seen:
            seen.add(annotation)
            for name, field in annotation.model_fields.items():
                owner = next(base for base in annotation.__mro__ if name in vars(base).get("__annotations__", ()))
                found.add((owner.__module__, field.alias or name))
                walk(field.annotation, owner.__module__)
        for argument in typing.get_args(annotation):
            walk(argument, module)

    walk(RigFile, None)
    return found | {("estimator.filters", name) for kind in FILTERS for name in (kind, *options(kind))}


def options(kind):
    return [field.name for field in dataclasses.fields(filter_class(kind).Options)]


@cache
def words_of_the_code():
    folders = ("daq", "estimator", "replay", "shakeid", "benchmarks")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    return words(f"{path.stem} {path.read_text(encoding='utf-8')}" for path in paths)


def unknown_flags(pages):
    of_benchmarks = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "benchmarks").rglob("*.py"))
    ours = set().union(*flags().values())
    for page, text in pages.items():
        lines = [*"".join(blocks(text, "console")).splitlines(), *re.findall(r"^    (shakeid .*)", text, re.MULTILINE)]
        for line in [*spans(text), *lines]:
            named = re.match(r"(shakeid )?([a-z]+)\b", line)
            if named and named[2] in flags():
                known = flags()[named[2]]
            elif named and named[1]:
                yield f"{page}: {named[0]}"
                continue
            elif line.startswith(OTHER_PROGRAMS):
                continue
            else:
                known = ours | set(re.findall(f'"({FLAG})"', of_benchmarks) if "/methods/" in page else ())
            yield from (f"{page}: {flag}" for flag in re.findall(FLAG, line) if flag not in {*known, "--help"})


def omitted_flags(pages):
    """The table of commands must list exactly each command's flags, and some other line must say what each does."""
    rows = re.findall(r"^\| (`[a-z].*?) \|.*\|(.*)\|$", pages[COMMANDS], re.MULTILINE)
    (shared,) = re.findall(r"^The \[reading flags\].*", pages[COMMANDS], re.MULTILINE)
    listed = {
        span.split()[0]: set(re.findall(FLAG, row.replace("the reading flags", shared)))
        for names, row in rows
        for span in spans(names)
    }
    prose = " ".join(pages.values()).replace(shared, "")
    for _, row in rows:
        prose = prose.replace(f"|{row}|\n", "\n")
    explained = set(re.findall(FLAG, prose))
    for name in filter(None, flags().keys() | listed.keys()):
        if name not in flags() or name not in listed:
            yield name
        else:
            yield from (f"{name} {flag}" for flag in flags()[name] ^ listed[name])
    yield from set().union(*flags().values()) - explained


def unknown_keys(pages):
    known = {key for _, key in keys()}
    for page, text in pages.items():
        for rig in map(yaml.safe_load, blocks(text, "yaml")):
            try:
                RigFile.model_validate({"channels": {"any": {}}} | rig)
            except ValidationError as error:
                yield from (f"{page}: {problem['loc'][-1]}" for problem in error.errors())
            for kind, given in rig.get("filters", {}).items():
                yield from (f"{page}: {key}" for key in given or () if key not in options(kind))
        for table in re.findall(r"^\| (?:Key|Option) \|.*\n((?:\|.*\n)+)", text, re.MULTILINE):
            named = words(spans(" ".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE))))
            yield from (f"{page}: {key}" for key in named - known if not key.isdigit())
        # A sentence does not say what kind of name it holds, so there it need only exist in the code.
        named = {found[1] for span in spans(text) if (found := re.fullmatch(r"([a-z_]+)(: .*)?", span))}
        yield from (f"{page}: {key}" for key in named - words_of_the_code() - shipped_rigs().keys())


def omitted_keys(pages):
    named = {
        Path(page).stem: words([*spans(text), *blocks(text, "yaml")])
        for page, text in pages.items()
        if "guides" not in page
    }
    return [key for module, key in keys() if not any(key in named[page] for page in HOMES[module])]


@pytest.mark.parametrize("check", [unknown_flags, omitted_flags, unknown_keys, omitted_keys])
def test_the_manual_agrees_with_the_product(check):
    assert sorted(check(PAGES)) == []


@pytest.mark.parametrize(
    ("check", "right", "wrong", "named"),
    [
        (unknown_flags, "`--weight`", "`--wait`", "--wait"),
        (unknown_flags, "shakeid inspect trial.csv", "shakeid inspect trial.csv --smooth", "--smooth"),
        (unknown_flags, "shakeid devices", "shakeid ports", "shakeid ports"),
        (omitted_flags, "--passes --weight", "--passes", "identify --weight"),
        (omitted_flags, "`--output --json`", "`--output --json --seed`", "init --seed"),
        (omitted_flags, "`--weight`", "it", "--weight"),
        (unknown_keys, "band_limit: 30", "cutoff: 30", "cutoff"),
        (unknown_keys, "rbpf: {particles:", "rbpf: {order:", "order"),
        (unknown_keys, "| `coupling` |", "| `coupled` |", "coupled"),
        (unknown_keys, "`rotational_spring`", "`turning_spring`", "turning_spring"),
        (omitted_keys, "`slip_at`", "it", "slip_at"),
        (omitted_keys, "`nrse`", "it", "nrse"),
        (omitted_keys, "`tolerance`", "it", "tolerance"),
    ],
)
def test_a_mistake_in_the_manual_is_found(check, right, wrong, named):
    found = check({page: text.replace(right, wrong) for page, text in PAGES.items()})
    assert any(fault.endswith(named) for fault in found)


def test_every_shipped_rig_is_listed():
    assert shipped_rigs().keys() <= set(spans(PAGES["docs/reference/simulation.md"]))


@pytest.mark.parametrize(("page", "states"), [("rig-file", [2]), ("models", [1, 6, 5])])
def test_the_reference_s_whole_rigs_load(page, states):
    rigs = [rig for rig in map(yaml.safe_load, blocks(PAGES[f"docs/reference/{page}.md"], "yaml")) if "model" in rig]
    assert [len(shakeid.load_rig(rig).model.states) for rig in rigs] == states


def test_the_library_example(capsys):
    exec(blocks(PAGES["docs/reference/library.md"], "python")[0], {})
    assert capsys.readouterr().out.split()[:2] == ["0.0", "3500.0"]  # at rest, it keeps its guess


@pytest.mark.parametrize(
    ("code", "quoted", "complaint"),
    [("print('k', 101)", "k 100", None), ("print('k', 110)", "k 100", "quotes"), ("1 / 0", "", "status 1")],
)
def test_a_guide_fails_if_a_command_does_or_its_output_differs(tmp_path, code, quoted, complaint):
    follow, page = runpy.run_path(ROOT / ".ci/guides.py")["follow"], tmp_path / "guide.md"
    script = f"Save this as `a.py`:\n```python\n{code}\n```\n```console\n'{sys.executable}' a.py\n```\n"
    page.write_text(f"{script}```text\n{quoted}\n```\n![](a.png)\n", encoding="utf-8")
    if complaint:
        with pytest.raises(SystemExit, match=complaint):
            follow(page, tmp_path)
    else:
        follow(page, tmp_path)
        assert (tmp_path / "a.py").exists()
