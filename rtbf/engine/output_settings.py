"""The tables that say how a pipeline meets other programs."""

from typing import Annotated, Self

from pydantic import Field, PrivateAttr, model_validator

from rtbf.config.tables import RelativePath, Table
from rtbf.stream.keys import Keys, read_keys
from rtbf.stream.sockets import Endpoint, is_loopback


class _ServerSettings(Table):
    """The keys of a socket that rtbf binds. Their files are read when the table is checked."""

    secret_key: RelativePath | None = None
    allowed_keys: list[RelativePath] = []
    _keys: Keys | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _has_readable_keys(self) -> Self:
        self._keys = read_keys(self.secret_key, self.allowed_keys, ("secret_key", "allowed_keys"))
        return self

    @property
    def keys(self) -> Keys | None:
        """The server's key and its clients', or None for an open socket."""
        return self._keys


class OutputSettings(_ServerSettings):
    """The [output] table."""

    publish: Endpoint | None = None
    overwrite: bool = False
    log: RelativePath | None = None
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
