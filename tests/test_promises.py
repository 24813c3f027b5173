"""What a program may rely on never goes. After adding a name, run this file to list it too."""

import re
import typing
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

import click
from pydantic import BaseModel

import rtbf
from rtbf.cli.main import rtbf as command
from rtbf.config.presets import presets
from rtbf.design.methods import METHODS
from rtbf.fix.message import Fix
from rtbf.outputs.lines import CSV_COLUMNS
from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from rtbf.settings.pipeline import PipelineSettings
from rtbf.stream.event import Event
from rtbf.stream.frame import Frame
from rtbf.stream.status import Status
from rtbf.web.routes import application
from rtbf.web.tap import Tap

PROMISED = Path(__file__).with_name("promised.txt")


def keys_of(kind, within=()):
    """Yield the dotted keys of a table or a map, and of those inside it."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    elif isinstance(kind, type) and issubclass(kind, dict) and hasattr(kind, "__total__"):
        fields = typing.get_type_hints(kind)
    else:
        for part in typing.get_args(kind):
            yield from keys_of(part, within)
        return
    for name, inner in fields.items():
        yield ".".join((*within, name))
        yield from keys_of(inner, (*within, name))


def flags_of(group, words):
    context = click.Context(group)
    yield words, [flag for each in group.params for flag in each.opts if flag.startswith("-")]
    for name in group.list_commands(context) if isinstance(group, click.Group) else ():
        yield from flags_of(group.get_command(context, name), f"{words} {name}")


def offered():
    drivers = {point.name: point.load() for point in entry_points(group="rtbf.drivers")}
    routes = application(Tap(plan_pipeline(read_pipeline("demo")))).routes
    groups = {
        "python": rtbf.__all__,
        "preset": presets(),
        "pipeline": [*keys_of(PipelineSettings), "array.design"],  # read before the tables are
        **{f"{name} source": keys_of(driver.Settings) for name, driver in drivers.items()},
        **{
            f"{name} design": ["method", "phase_bits", *keys_of(import_module(module).Spec)]
            for name, module in METHODS.items()
        },
        **dict(flags_of(command, "rtbf")),
        "route": {route.path for route in routes} - {"/picture", "/page", "/station"},  # private
        "frame": keys_of(Frame),
        "event": keys_of(Event),
        "status": keys_of(Status),
        "fix": keys_of(Fix),
        "csv": (f"{place}={column}" for place, column in enumerate(CSV_COLUMNS)),
    }
    return {group: sorted(set(names)) for group, names in groups.items()}


def test_every_promised_name_is_still_offered_and_every_offered_one_is_listed():
    lines = (line.partition(":") for line in PROMISED.read_text().splitlines())
    assert {group: names.split() for group, _, names in lines} == offered()


def test_the_manual_has_every_promised_name():
    pages = (PROMISED.parents[1] / "docs").rglob("*.md")
    code = re.findall(r"```.*?```|`[^`]+`", " ".join(map(Path.read_text, pages)), re.DOTALL)
    words = set(re.findall(r"[\w/-]+", " ".join(code)))
    lines = (line.partition(":") for line in PROMISED.read_text().splitlines())
    promised = (name for group, _, names in lines if group != "preset" for name in names.split())
    assert [name for name in promised if re.split("[.=]", name)[-1] not in words] == []


if __name__ == "__main__":
    PROMISED.write_text(
        "".join(f"{group}: {' '.join(names)}\n" for group, names in offered().items())
    )
