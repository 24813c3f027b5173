"""Messages on standard error that do not repeat themselves, and that suit the journal."""

import logging
import os
import sys
import time
from dataclasses import dataclass, field

_FIRST_QUIET_S, _LONGEST_QUIET_S = 60.0, 3600.0
_BURST = 3
_KINDS_KEPT = 1000
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}  # syslog's; 3 is an error


@dataclass
class _Kind:
    since: float
    quiet_s: float = _FIRST_QUIET_S
    said: list[str] = field(default_factory=list)
    held: int = 0


class _StandardError(logging.Handler):
    """Prints a few messages of one kind, then holds the rest back and counts them.

    While a kind keeps coming, its silence doubles from a minute to an hour. Errors always show.
    """

    def __init__(self) -> None:
        super().__init__()
        self._kinds: dict[object, _Kind] = {}
        self._is_journal = _is_journal()

    def emit(self, record: logging.LogRecord) -> None:
        message: str | None = self.format(record)
        if message and logging.DEBUG < record.levelno < logging.ERROR:
            message = self._unless_repeated(record, message)
        if not message:
            return
        if self._is_journal:
            priority = _PRIORITIES.get(record.levelno, 3)
            message = "\n".join(f"<{priority}>{line}" for line in message.splitlines())
        elif record.levelno == logging.WARNING:
            message = f"Warning: {message}"
        try:
            # Looked up each time, because a live table stands in for it while it is shown.
            sys.stderr.write(f"{message}\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            self.handleError(record)

    def _unless_repeated(self, record: logging.LogRecord, message: str) -> str | None:
        now, suffix = time.monotonic(), ""
        template = getattr(record, "kind", record.msg)  # a driver's process sends its own
        key = message if template == "%s" else template
        kind = self._kinds.pop(key, None) or _Kind(now)
        if now - kind.since > kind.quiet_s:
            persists = kind.held and now - kind.since < 2 * kind.quiet_s
            suffix = f" ({kind.held:,} more like it were not shown.)" if kind.held else ""
            kind = _Kind(
                now, min(2 * kind.quiet_s, _LONGEST_QUIET_S) if persists else _FIRST_QUIET_S
            )
        self._kinds[key] = kind
        if len(self._kinds) > _KINDS_KEPT:
            del self._kinds[next(iter(self._kinds))]
        if message in kind.said or len(kind.said) >= _BURST:
            kind.held += 1
            return None
        kind.said.append(message)
        return message + suffix


def _is_journal() -> bool:
    """systemd names its stream, since a child may inherit the variable but not the stream."""
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def log_to_standard_error(debug: bool) -> None:
    """Send rtbf's messages to standard error."""
    logger = logging.getLogger("rtbf")
    logger.handlers = [_StandardError()]
    logger.setLevel(logging.DEBUG if debug else logging.INFO)
    logger.propagate = False
