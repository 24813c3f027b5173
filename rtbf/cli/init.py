"""`rtbf init`."""

import shlex
from pathlib import Path

import click

from rtbf.config.presets import design_examples, listing, presets
from rtbf.config.saving import check_writable, create, replacing
from rtbf.config.tables import suggestion
from rtbf.errors import InputError


@click.command()
@click.argument("preset", required=False)
@click.option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
@click.option("--design", is_flag=True, help="Take PRESET from the examples for rtbf design.")
@click.option("--force", is_flag=True, help="Write over a file that is there.")
def init(preset: str | None, output: str | None, design: bool, force: bool) -> None:
    """Write PRESET to PRESET.toml, with its comments. With no name, list the presets."""
    design = design or preset in design_examples().keys() - presets().keys()
    known = design_examples() if design else presets()
    if preset is None:
        click.echo(listing(known))
        return
    if preset not in known:
        raise InputError(f"There is no preset {preset!r}. {suggestion(preset, known)}")
    text = known[preset].read_bytes()
    if output == "-":
        click.echo(text, nl=False)
        return
    path = Path(output or f"{preset}.toml")
    try:
        if force and path.exists():
            check_writable(path, "-o")
            with replacing(path) as file:
                file.write(text)
        else:
            create(path, text)
    except FileExistsError:
        raise InputError(f"{path} exists. Name another with -o, or add --force.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another with -o.") from None
    command = "design" if design else "run"
    click.echo(f"Wrote {path}. Edit it, then: rtbf {command} {shlex.quote(str(path))}", err=True)
