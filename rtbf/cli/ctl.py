"""`rtbf ctl`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rtbf.cli.options import client_keys, client_options
from rtbf.config.overrides import parse_assignments
from rtbf.errors import InputError, RunError
from rtbf.stream.control import send_request

Request = dict[str, Any]
_KIND = click.Choice(["beam", "band"])


@click.group()
@client_options
@click.argument("endpoint")
def ctl(endpoint: str, **_key_files: Path) -> None:
    """Talk to the pipeline whose [control] binds ENDPOINT. Put the key options before it.

    \b
      rtbf ctl tcp://127.0.0.1:5557 retune 2.45G
      rtbf ctl tcp://127.0.0.1:5557 add beam left az_deg=-30 adapt=gsc

    It prints JSON. For a change, that gives the sample from which it holds.
    """


@ctl.result_callback()
def _send(request: Request, endpoint: str, **key_files: Path) -> None:
    reply = send_request(endpoint, request, client_keys(**key_files))
    if not reply.get("ok"):
        raise (RunError if reply.get("retry") else InputError)(str(reply.get("error")))
    click.echo(json.dumps(reply.get(request["command"], reply), default=str))


def _verb(name: str) -> Callable[[Callable[..., Request]], click.Command]:
    """Make a subcommand whose arguments may be negative numbers."""
    return ctl.command(name, context_settings={"ignore_unknown_options": True})


def _setting(values: dict[str, Any]) -> Request:
    return {"command": "set", "values": values}


@_verb("status")
def _status() -> Request:
    """Show the state, rates and losses."""
    return {"command": "status"}


@_verb("settings")
def _settings() -> Request:
    """Show the pipeline as it now stands."""
    return {"command": "settings"}


@_verb("retune")
@click.argument("frequency")
def _retune(frequency: str) -> Request:
    """Tune the radio to FREQUENCY, such as 915M."""
    return _setting(parse_assignments([f"source.center_hz={frequency}"]))


@_verb("gain")
@click.argument("gains_db", metavar="DB...", type=float, nargs=-1, required=True)
def _gain(gains_db: tuple[float, ...]) -> Request:
    """Set the gain of all receivers, or of each."""
    return _setting({"source.gain_db": list(gains_db) if gains_db[1:] else gains_db[0]})


@_verb("steer")
@click.argument("az_deg", type=float)
@click.argument("el_deg", type=float, required=False)
@click.option("--beam", metavar="NAME", help="Steer this beam, and not the subarrays.")
def _steer(az_deg: float, el_deg: float | None, beam: str | None) -> Request:
    """Point the subarrays or a beam, which stops following any track."""
    table = "subarrays" if beam is None else f"beams.{beam}"
    values = {"az_deg": az_deg, "follow": None} | ({} if el_deg is None else {"el_deg": el_deg})
    return _setting({f"{table}.{key}": value for key, value in values.items()})


@_verb("record")
@click.argument("action", type=click.Choice(["start", "stop"]))
@click.option("--beam", metavar="NAME", help="Record this beam, and not the raw samples.")
def _record(action: str, beam: str | None) -> Request:
    """Start or stop a recording in the pipeline's [output] folder."""
    table = "output" if beam is None else f"beams.{beam}"
    return _setting({f"{table}.recording": action == "start" or None})


@_verb("set")
@click.argument("assignments", metavar="TABLE.KEY=VALUE...", nargs=-1, required=True)
def _set(assignments: tuple[str, ...]) -> Request:
    """Change keys, all at once, as --set does."""
    return _setting(parse_assignments(assignments))


@_verb("unset")
@click.argument("keys", metavar="TABLE.KEY...", nargs=-1, required=True)
def _unset(keys: tuple[str, ...]) -> Request:
    """Return keys to their defaults."""
    return _setting(dict.fromkeys(keys))


@_verb("add")
@click.argument("kind", type=_KIND)
@click.argument("name")
@click.argument("assignments", metavar="KEY=VALUE...", nargs=-1)
def _add(kind: str, name: str, assignments: tuple[str, ...]) -> Request:
    """Add a beam or a band."""
    entry = parse_assignments(assignments) | {"name": name}
    return {"command": "add", "table": f"{kind}s", "entry": entry}


@_verb("remove")
@click.argument("kind", type=_KIND)
@click.argument("name")
def _remove(kind: str, name: str) -> Request:
    """Remove a beam or a band."""
    return {"command": "remove", "table": f"{kind}s", "name": name}
