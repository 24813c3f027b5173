"""The tables that say how a pipeline meets other programs."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PrivateAttr, model_validator

from rtbf.config.policy import EFFECT, LIVE, RESTART
from rtbf.config.resources import read_once
from rtbf.config.tables import RelativePath, Table
from rtbf.stream.keys import Keys, read_keys
from rtbf.stream.sockets import Endpoint, is_loopback


class _ServerSettings(Table):
    """The keys of a socket that rtbf binds. Their files are read when the table is checked."""

    secret_key: Annotated[RelativePath | None, EFFECT | RESTART] = None
    allowed_keys: Annotated[list[RelativePath], EFFECT | RESTART] = []
    _keys: Keys | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _has_readable_keys(self) -> Self:
        secret, allowed, names = self.secret_key, self.allowed_keys, ("secret_key", "allowed_keys")
        paths = [secret or Path(), *allowed]
        self._keys = read_once("keys", lambda: read_keys(secret, allowed, names), *paths)
        return self

    @property
    def keys(self) -> Keys | None:
        """The server's key and its clients', or None for an open socket."""
        return self._keys


class OutputSettings(_ServerSettings):
    """The [output] table."""

    publish: Annotated[Endpoint | None, EFFECT | RESTART] = None
    overwrite: bool = False
    folder: Annotated[RelativePath | None, EFFECT] = None
    recording: Annotated[bool, LIVE | EFFECT] = False
    log: Annotated[RelativePath | None, EFFECT] = None
    log_bytes: Annotated[int, Field(ge=1024)] = 64_000_000
    log_files: Annotated[int, Field(ge=2, le=1000)] = 5


class ControlSettings(_ServerSettings):
    """The [control] table."""

    bind: Endpoint

    @model_validator(mode="after")
    def _is_not_open_to_the_network(self) -> Self:
        if self.secret_key is None and not is_loopback(self.bind):
            raise ValueError(
                f"binds {self.bind}, where anyone on the network could change the run. "
                "Bind 127.0.0.1, or add secret_key and allowed_keys from `rtbf keygen`"
            )
        return self
