"""`rtbf keygen`."""

from pathlib import Path

import click

from rtbf.errors import InputError
from rtbf.stream.keys import write_key_pair


@click.command()
@click.argument("name")
def keygen(name: str) -> None:
    """Write NAME.key, to give to the other side, and NAME.key_secret, to keep."""
    if name.endswith("/") or Path(name).name in ("", ".."):
        raise InputError(f"{name!r} names no file. Write it like: rtbf keygen keys/engine")
    for path in write_key_pair(Path(name)):
        click.echo(path)
