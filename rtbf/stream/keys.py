"""CURVE keys, in ZeroMQ's certificate files: NAME.key is public, and NAME.key_secret is not."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from rtbf.config.saving import create
from rtbf.config.text import read_text
from rtbf.errors import InputError

log = logging.getLogger(__name__)

_PUBLIC, _SECRET = ".key", ".key_secret"


@dataclass(frozen=True)
class Keys:
    """One side's secret key, and the public keys of those that it talks to, as 32 bytes each.

    A server's peers are its allowed clients. A client's one peer is the server.
    """

    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]


def read_keys(
    secret: Path | None, peers: Sequence[Path | None], names: tuple[str, str]
) -> Keys | None:
    """Read both kinds of key, or neither. `names` is what the user calls the two settings."""
    public = [path for path in peers if path]
    if not (secret or public):
        return None
    if not (secret and public):
        given, missing = names if secret else reversed(names)
        raise InputError(f"{given} needs {missing} as well. `rtbf keygen` makes key files.")
    keys = Keys(_read_key(secret, "secret"), tuple(_read_key(path, "public") for path in public))
    if secret.stat().st_mode & 0o004:
        log.warning("Anyone on this host can read %s. Run `chmod 600` on it.", secret)
    return keys


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Make a new pair, and return its public and its secret file. Nothing is ever replaced."""
    name = str(stem).removesuffix(_SECRET).removesuffix(_PUBLIC)
    public_path, secret_path = Path(name + _PUBLIC), Path(name + _SECRET)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\n    v = "1"\ncurve\n    public-key = "{public}"\n'
    _create(secret_path, f'# Keep this file secret.\n{text}    secret-key = "{secret}"\n', 0o600)
    try:
        _create(public_path, f"# Give this file to the other side.\n{text}", 0o644)
    except InputError:
        secret_path.unlink()
        raise
    return public_path, secret_path


def _create(path: Path, text: str, mode: int) -> None:
    try:
        create(path, text.encode(), mode)
    except FileExistsError:
        raise InputError(f"{path} exists, and a key is never replaced. Use another name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Use another name.") from None


def _read_key(path: Path, kind: str) -> bytes:
    found = re.search(rf"""^\s*{kind}-key\s*=\s*["'](\S{{40}})["']""", read_text(path), re.M)
    if found and set(found[1].encode()) <= set(z85.Z85CHARS):
        try:
            return bytes(z85.decode(found[1].encode()))
        except Exception as error:  # five letters can spell a number too large for four bytes
            raise InputError(f"{path} holds a damaged key. Copy it again.") from error
    ending = _SECRET if kind == "secret" else _PUBLIC
    raise InputError(f"{path} holds no {kind} key. Name a {ending} file from `rtbf keygen`.")
