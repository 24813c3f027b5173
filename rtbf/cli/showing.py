"""Running a plan in the foreground: frames on standard output, progress and summary beside them."""

import logging
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from rtbf.cli.options import chosen_form
from rtbf.cli.web_options import Watching
from rtbf.errors import InputError
from rtbf.outputs.lines import EventOutput, LineOutput
from rtbf.outputs.sink import Detached, Sink
from rtbf.outputs.summary import Summary
from rtbf.outputs.wanted import wanted_sinks
from rtbf.plan.pipeline import PipelineFile, Plan
from rtbf.runtime.daemon import Daemon
from rtbf.runtime.signals import Signals
from rtbf.sources.driver import Driver
from rtbf.sources.pacing import Paced

if TYPE_CHECKING:
    from rich.console import RenderableType

log = logging.getLogger(__name__)

_POLL_S = 0.05


def standard_output(form: str, footer: "RenderableType | None" = None) -> Sink:
    """Return the output that writes frames to standard output in a --format."""
    if form == "table":
        from rich.console import Console

        from rtbf.outputs.table import TableOutput

        return TableOutput(Console(), footer)
    if form == "none":
        return Sink()
    kind = EventOutput if form == "events" else LineOutput
    return kind(sys.stdout.fileno(), as_csv=form == "csv")


def run_and_show(
    plan: Plan,
    duration_s: float | None,
    form: str | None,
    watching: Watching,
    reread: Callable[[], PipelineFile] | None = None,
    tells_tracks: bool = True,
) -> None:
    """Run to the end, or until a signal. With `reread`, SIGHUP reloads."""
    if plan.settings.takes_standard_output:
        if form not in (None, "none"):
            raise InputError(
                f'--format {form} and a stream with to = "-" cannot share standard output. '
                "Remove --format, and get the frames from [output] log or publish."
            )
        form = "none"
        if not (watching.address or plan.settings.control) and _sink_count(plan) == 1:
            plan = replace(plan, only_streams=True)
    plan, summary = _at_its_speed(plan, watching), Summary(tells_tracks)
    if watching.address is None:
        Daemon(_outputs(plan, duration_s, form, summary), duration_s, reread).run(plan)
        click.echo(summary.text(), err=True)
        return
    from rtbf.web.desk import unrecorded
    from rtbf.web.server import serving
    from rtbf.web.tap import Tap

    total, rate_hz = expected_snapshots(plan, duration_s), plan.stream.sample_rate_hz
    tap = Tap(plan, total / rate_hz if total and rate_hz else None)
    access = watching.token_file, watching.hosts, watching.look_token_file, watching.tiles
    with serving(tap, watching.address, *access) as url:
        log.info(f"The page is at {url}")
        daemon = Daemon([tap, *_outputs(plan, duration_s, form, summary)], duration_s, reread)
        tap.controller = lambda: daemon.controller
        daemon.run(plan)
        click.echo(summary.text(), err=True)
        is_a_replay = not plan.driver.live or bool(plan.stream.files)
        while is_a_replay and tap.state == "ended":
            if (start_s := _sought_s(plan.driver, url)) is None:
                break
            daemon = Daemon([tap], duration_s and duration_s - start_s)
            daemon.run(unrecorded(tap.plan))


def _sought_s(driver: Driver, url: str) -> float | None:
    """Wait until the page asks to play from some time, or until a signal."""
    with Signals() as signals:
        if not isinstance(driver, Paced) or driver.sought_s is None:
            log.info(f"The stream has ended. The page stays at {url} until Ctrl-C.")
        while not signals.stop.is_set():
            if isinstance(driver, Paced) and driver.sought_s is not None:
                return driver.sought_s
            signals.stop.wait(_POLL_S)
    return None


def _sink_count(plan: Plan) -> int:
    return len(list(wanted_sinks(plan, has_engine=True, unattended=False, has_begun=False)))


def _at_its_speed(plan: Plan, watching: Watching) -> Plan:
    if plan.driver.live or plan.driver.supervised:
        if watching.speed:
            raise InputError(
                "--speed is for a source that can wait, and this one is live. Remove it, or for "
                "a capture or the simulator add --set source.paced=false."
            )
        return plan
    is_followed = watching.address or any(s.is_served and s.enabled for s in plan.settings.streams)
    speed = watching.speed or (1.0 if is_followed else math.inf)
    is_flat_out = speed == math.inf and not watching.address
    return plan if is_flat_out else replace(plan, driver=Paced(plan.driver, speed))


def _outputs(
    plan: Plan, duration_s: float | None, form: str | None, summary: Summary
) -> list[Sink]:
    form = chosen_form(form)
    if form == "events" and not plan.settings.events:
        raise InputError("--format events needs an [events] table. Add --set events={}.")
    outputs: list[Sink] = [summary]
    footer = None
    total = expected_snapshots(plan, duration_s)
    shares_terminal = sys.stdout.isatty() and form != "none"
    if total and sys.stderr.isatty() and (form == "table" or not shares_terminal):
        from rtbf.outputs.progress import ProgressOutput

        footer = ProgressOutput(total, by_itself=not shares_terminal)
        outputs.append(footer)
    shown = standard_output(form, footer)
    return [*outputs, Detached(shown) if plan.driver.live and form != "none" else shown]


def expected_snapshots(plan: Plan, duration_s: float | None) -> int | None:
    """Return how long a run will be, if that is known."""
    total, rate_hz = plan.stream.snapshots, plan.stream.sample_rate_hz
    if duration_s and rate_hz:
        return min(round(duration_s * rate_hz), total or sys.maxsize)
    return total
