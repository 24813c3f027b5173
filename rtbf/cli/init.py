"""`rtbf init`."""

import shlex
from pathlib import Path

import click

from rtbf.config.presets import presets
from rtbf.config.tables import suggestion
from rtbf.errors import InputError


@click.command()
@click.argument("preset", required=False)
@click.option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
@click.option("--force", is_flag=True, help="Write over a file that is there.")
def init(preset: str | None, output: str | None, force: bool) -> None:
    """Write PRESET to PRESET.toml, with its comments. With no name, list the presets."""
    known = presets()
    if preset is None:
        for name, file in known.items():
            click.echo(f"{name:12}{file.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    if preset not in known:
        raise InputError(f"There is no preset {preset!r}. {suggestion(preset, known)}")
    text = known[preset].read_bytes()
    if output == "-":
        click.echo(text, nl=False)
        return
    path = Path(output or f"{preset}.toml")
    try:
        with path.open("wb" if force else "xb") as written:
            written.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists. Name another with -o, or add --force.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another with -o.") from None
    click.echo(f"Wrote {path}. Edit it, then: rtbf run {shlex.quote(str(path))}", err=True)
