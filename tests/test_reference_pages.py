"""The Python reference and the map of the papers name only what exists, and leave nothing out."""

import ast
import dataclasses
import functools
import inspect
import re
import typing
from importlib import import_module
from pathlib import Path
from typing import Literal

import pytest
from pydantic import BaseModel
from rtbf.drivers.sim import SimDriver

import rtbf
from rtbf.design import methods
from rtbf.design.tapers import TAPERS
from rtbf.doa import finder
from rtbf.radar.pulses import WINDOWS
from rtbf.settings.pipeline import PipelineSettings

ROOT = Path(__file__).parent.parent
_, *_PARTS = re.split(r"^## `(\w+)`$", (ROOT / "docs/library.md").read_text(), flags=re.MULTILINE)
SECTIONS = dict(zip(_PARTS[::2], _PARTS[1::2], strict=True))
CALLED = [
    name
    for name in rtbf.__all__
    if name not in ("InputError", "RunError", "SourceSettings")  # Python's and pydantic's own
    and name not in ("Hertz", "RelativePath")  # annotations
]


def tables(text, heading):
    """The rows, as lists of cells, of every table whose first column has this heading."""
    found = re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    return [row.split("|")[1:-1] for row in "".join(found).splitlines()]


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def listed(name, heading):
    return [each for row in tables(SECTIONS[name], heading) for each in quoted(row[0])]


def parameters(function):
    """Its parameters and their defaults, spelt as `ast.unparse` spells them."""
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(bare))


def spelt(call):
    """The same, of `name(a, b=1)` on the page."""
    (function,) = ast.parse(f"def {call}: pass").body
    return f"({ast.unparse(function.args)})"


def members(cls):
    names = {name for name in vars(cls) if not name.startswith("_") or name == "__iter__"}
    if dataclasses.is_dataclass(cls):
        return names | {field.name for field in dataclasses.fields(cls)}
    if cls is rtbf.SourceSettings:
        return set(cls.model_fields)
    if "__init__" in vars(cls):
        names |= set(re.findall(r"self\.([a-z]\w*)", inspect.getsource(cls.__init__)))
    return names


def test_the_reference_has_a_section_for_each_public_name_and_no_other():
    assert sorted(SECTIONS) == sorted(rtbf.__all__)


@pytest.mark.parametrize("name", CALLED)
def test_the_reference_gives_the_real_signature_and_explains_each_argument(name):
    (call,) = re.findall(rf"```python\nrtbf\.({name}\(.*?)\n```", SECTIONS[name], re.DOTALL)
    real = getattr(rtbf, name)
    assert spelt(call) == parameters(real)
    if not dataclasses.is_dataclass(real):
        assert sorted(listed(name, "argument")) == sorted(inspect.signature(real).parameters)


@pytest.mark.parametrize("name", [name for name in rtbf.__all__ if name[0].isupper()])
def test_the_reference_lists_each_member_of_a_class(name):
    cls, promised = getattr(rtbf, name), listed(name, "member")
    assert {each.partition("(")[0] for each in promised} == members(cls)
    for call in (each for each in promised if "(" in each):
        assert spelt(call) == parameters(getattr(cls, call.partition("(")[0]))


def test_no_page_teaches_a_private_module():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        text = page.read_text()
        assert not re.findall(r"^\s*(?:from|import) rtbf\.\w+", text, re.MULTILINE), page
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            assert set(re.findall(r"\brtbf\.(\w+)", code)) <= set(rtbf.__all__), page


METHODS = tables((ROOT / "docs/validation/papers.md").read_text(), "method")


@functools.cache
def source_of(path):
    return (ROOT / path).read_text()


def check_places(cell, folder):
    """A cell is files, each followed by names that it defines."""
    names = quoted(cell)
    assert names[0].endswith(".py"), cell
    for name in names:
        if name.endswith(".py"):
            source = source_of(f"{folder}/{name}")
        else:
            assert re.search(rf"^\s*(def|class) {name}\b", source, re.MULTILINE), name


def test_the_map_of_the_papers_names_code_tests_and_presets_that_exist():
    assert len(METHODS) > 40
    for _, code, _, presets, tests in METHODS:
        check_places(code, "rtbf")
        check_places(tests, "tests")
        assert quoted(tests)[-1].startswith("test_"), tests
        for preset in quoted(presets):
            verb, name = preset.split()
            folder = {"run": "pipelines", "design": "pipelines/designs"}[verb]
            assert (ROOT / folder / f"{name}.toml").is_file(), preset


def words_of(kind):
    """The keys of a table and of those inside it, and the words that they offer a choice of."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = kind.model_fields
        return set(fields).union(*(words_of(field.annotation) for field in fields.values()))
    parts = typing.get_args(kind)
    return set(parts) if typing.get_origin(kind) is Literal else set().union(*map(words_of, parts))


def test_the_map_of_the_papers_names_keys_and_values_that_the_settings_know():
    specs = [import_module(module).Spec for module in methods.METHODS.values()]
    known = set().union(*map(words_of, [PipelineSettings, SimDriver.Settings, *specs]))
    known |= {*methods.METHODS, *finder.METHODS, *TAPERS, *WINDOWS, "design", "true", "false"}
    named = {word for row in METHODS for word in re.findall(r"[a-z]\w*", " ".join(quoted(row[2])))}
    assert len(named) > 50
    assert named - known == set()
