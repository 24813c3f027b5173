"""`rtbf watch`."""

import logging
import time
from contextlib import closing
from pathlib import Path

import click
from pydantic import ValidationError

from rtbf.capture.track_log import event_checker, frame_checker
from rtbf.cli.options import (
    chosen_form,
    client_keys,
    client_options,
    duration_option,
    format_option,
)
from rtbf.cli.showing import standard_output
from rtbf.engine.results import Result
from rtbf.runtime.signals import Signals
from rtbf.stream import wire
from rtbf.stream.event import Ended
from rtbf.stream.sockets import Subscription

log = logging.getLogger(__name__)

_PATIENCE_S = 3.0


@click.command()
@click.argument("endpoint")
@duration_option
@format_option
@client_options
def watch(endpoint: str, duration_s: float | None, form: str | None, **key_files: Path) -> None:
    """Show the frames and events that a pipeline publishes at ENDPOINT, such as tcp://127.0.0.1:5556.

    It waits through restarts of the pipeline, and stops when the pipeline's source ends.
    """
    topics, keys = [wire.FRAME_TOPIC, wire.EVENT_TOPIC, wire.STATUS_TOPIC], client_keys(**key_files)
    heard_at, first_s, told = time.monotonic(), None, None
    with (
        Subscription(endpoint, topics, keys=keys) as subscription,
        closing(standard_output(chosen_form(form))) as output,
        Signals() as signals,
    ):
        while not signals.stop.is_set():
            parts = subscription.receive(timeout_s=0.1)
            if parts is None:
                if heard_at and time.monotonic() - heard_at > _PATIENCE_S:
                    log.warning("Nothing from %s. Is a pipeline publishing there?", endpoint)
                    heard_at = 0.0
                continue
            heard_at = time.monotonic()
            try:
                values = wire.decode_map(parts)
                if parts[0] == wire.EVENT_TOPIC:
                    output.write_event(Ended(event_checker().validate_python(values)))
                    continue
                if parts[0] != wire.FRAME_TOPIC:
                    if values.get("state") == "ended":
                        return
                    if isinstance(problem := values.get("problem"), str) and problem != told:
                        log.warning("The pipeline says: %r", problem)
                    told = problem
                    continue
                frame = frame_checker().validate_python(values)
            except (wire.MalformedMessage, ValidationError):
                log.warning("Skipped a malformed message from %s.", endpoint)
                continue
            first_s = frame["t"] if first_s is None else first_s
            if duration_s and frame["t"] - first_s >= duration_s:
                return
            output.write(Result(frame))
