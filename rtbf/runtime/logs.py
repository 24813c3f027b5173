"""Messages on standard error that do not repeat themselves."""

import logging
import sys
import time

_QUIET_S = 60.0
_BURST = 3


class _StandardError(logging.Handler):
    """Prints a few messages of one kind, then holds the rest back for a minute and counts them."""

    def __init__(self) -> None:
        super().__init__()
        self._kinds: dict[object, tuple[float, list[str], int]] = {}  # since, said, held back

    def emit(self, record: logging.LogRecord) -> None:
        now, message = time.monotonic(), self.format(record)
        since, said, held = self._kinds.get(record.msg, (now, [], 0))
        suffix = ""
        if now - since > _QUIET_S:
            suffix = f" ({held:,} more like it were not shown.)" if held else ""
            since, said, held = now, [], 0
        if message in said or len(said) >= _BURST:
            self._kinds[record.msg] = (since, said, held + 1)
            return
        self._kinds[record.msg] = (since, [*said, message], held)
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        try:
            # Looked up each time, because a live table stands in for it while it is shown.
            sys.stderr.write(f"{prefix}{message}{suffix}\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            self.handleError(record)


def log_to_standard_error(debug: bool) -> None:
    """Send rtbf's messages to standard error."""
    logger = logging.getLogger("rtbf")
    logger.handlers = [_StandardError()]
    logger.setLevel(logging.DEBUG if debug else logging.INFO)
    logger.propagate = False
