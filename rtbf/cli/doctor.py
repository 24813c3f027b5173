"""`rtbf doctor`."""

from collections.abc import Iterable
from typing import Any

import click

from rtbf.cli.options import duration_option, set_option
from rtbf.diagnose.examination import examination
from rtbf.diagnose.findings import Finding, installation
from rtbf.errors import InputError, RunError
from rtbf.plan.pipeline import plan_pipeline, read_pipeline

_USUAL_S = 3.0


@click.command()
@click.argument("pipeline", required=False)
@set_option
@duration_option
def doctor(pipeline: str | None, overrides: dict[str, Any], duration_s: float | None) -> None:
    """Test the installation, and then listen to PIPELINE's source for 3 s.

    It exits with 1 if there is something to fix.
    """
    if pipeline is None and (overrides or duration_s):
        raise InputError("--set and --duration need a pipeline. Name one: rtbf doctor roof.toml")
    plan = None if pipeline is None else plan_pipeline(read_pipeline(pipeline).changed(overrides))
    fixes = _show(installation(plan.driver.settings.driver if plan else None))
    if plan and not fixes:
        fixes = _show(examination(plan, duration_s or _USUAL_S))
    if fixes:
        raise RunError(f"There {'is 1 thing' if fixes == 1 else f'are {fixes} things'} to fix.")
    click.echo("Nothing to fix." + " Name a pipeline to test its radio." * (not plan), err=True)


def _show(findings: Iterable[Finding]) -> int:
    """Print them as they come, and return how many need a fix."""
    fixes = 0
    for verdict, subject, text in findings:
        colour = {"ok": "green", "note": "yellow", "fix": "red"}[verdict]
        lines = text.replace("\n", "\n" + " " * 20)
        click.echo(f"{click.style(f'{verdict:5}', fg=colour)} {subject:13} {lines}")
        fixes += verdict == "fix"
    return fixes
