"""The tables that say how a pipeline meets other programs."""

from rtbf.config.tables import Table
from rtbf.stream.sockets import Endpoint


class OutputSettings(Table):
    """The [output] table."""

    publish: Endpoint | None = None
    overwrite: bool = False


class ControlSettings(Table):
    """The [control] table."""
