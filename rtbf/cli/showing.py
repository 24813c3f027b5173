"""Running a plan in the foreground: frames on standard output, progress and summary beside them."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from rtbf.engine.plan import PipelineFile, Plan
from rtbf.outputs.lines import LineOutput
from rtbf.outputs.output import Detached, Output
from rtbf.outputs.summary import Summary
from rtbf.runtime.daemon import Daemon

if TYPE_CHECKING:
    from rich.console import RenderableType


def chosen_form(form: str | None) -> str:
    """Return the --format, or the one that suits standard output."""
    return form or ("table" if sys.stdout.isatty() else "jsonl")


def standard_output(form: str, footer: "RenderableType | None" = None) -> Output:
    """Return the output that writes frames to standard output in a --format."""
    if form == "table":
        from rich.console import Console

        from rtbf.outputs.table import TableOutput

        return TableOutput(Console(), footer)
    if form == "none":
        return Output()
    return LineOutput(sys.stdout.fileno(), as_csv=form == "csv")


def run_and_show(
    plan: Plan,
    duration_s: float | None,
    form: str | None,
    reread: Callable[[], PipelineFile] | None = None,
) -> None:
    """Run to the end, or until a signal. With `reread`, SIGHUP reloads."""
    form, summary = chosen_form(form), Summary()
    outputs: list[Output] = [summary]
    footer = None
    total = expected_snapshots(plan, duration_s)
    shares_terminal = sys.stdout.isatty() and form != "none"
    if total and sys.stderr.isatty() and (form == "table" or not shares_terminal):
        from rtbf.outputs.progress import ProgressOutput

        footer = ProgressOutput(total, by_itself=not shares_terminal)
        outputs.append(footer)
    shown = standard_output(form, footer)
    outputs.append(Detached(shown) if plan.driver.live else shown)
    Daemon(outputs, duration_s, reread).run(plan)
    click.echo(summary.text(), err=True)


def expected_snapshots(plan: Plan, duration_s: float | None) -> int | None:
    """Return how long a run will be, if that is known."""
    total, rate_hz = plan.stream.snapshots, plan.stream.sample_rate_hz
    if duration_s and rate_hz:
        return min(round(duration_s * rate_hz), total or sys.maxsize)
    return total
