"""`rtbf bench`."""

import json
import logging
from typing import Any

import click

from rtbf.cli.options import positive_seconds, set_option
from rtbf.config.units import format_hertz
from rtbf.diagnose.costs import measure, stand_in
from rtbf.plan.pipeline import plan_pipeline, read_pipeline

log = logging.getLogger(__name__)

_ROOMY_SHARE = 0.6  # the driver, the sockets and the outputs want the rest
_BAR = 30


@click.command()
@click.argument("pipeline")
@set_option
@click.option(
    "--seconds",
    type=float,
    default=3.0,
    show_default=True,
    callback=positive_seconds,
    help="How long to measure.",
)
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
def bench(pipeline: str, overrides: dict[str, Any], seconds: float, form: str) -> None:
    """Tell what share of real time PIPELINE's stages take on this host.

    No radio is touched: the simulator stands in for one, with two emitters in each band.
    """
    file = read_pipeline(pipeline).changed(overrides)
    if isinstance(source := file.tables.get("source"), dict) and source.get("uri") == "":
        file = file.changed({"source.uri": "ip:127.0.0.1"})  # a preset's blank; it is never opened
    plan = stand_in(plan_pipeline(file))
    costs = measure(plan, seconds)
    shares, total = costs.shares(), costs.spent_s / costs.signal_s
    rate_hz = plan.stream.sample_rate_hz or 0.0
    if form == "json":
        click.echo(
            json.dumps({"v": 1, "sample_rate_hz": rate_hz, "share": total, "stages": shares})
        )
        return
    click.echo(
        f"{plan.settings.antennas.channels} channels at {format_hertz(rate_hz)} from "
        f"{plan.stream.name}: {costs.frames:,} frames in {costs.signal_s:.3g} s of signal.\n"
    )
    click.echo(f"{'stage':<26}{'of real time':>12}{'µs a frame':>12}")
    for stage, share in (*shares.items(), ("total", total)):
        each_us = 1e6 * share * costs.signal_s / costs.frames
        bar = "" if stage == "total" else "#" * round(_BAR * share / total)
        click.echo(f"{stage:<26}{share:>12.2%}{each_us:>12,.0f}  {bar}".rstrip())
    most = format_hertz(float(f"{rate_hz * _ROOMY_SHARE / total:.2g}"))
    verdict = "keeps up" if total < _ROOMY_SHARE else "is tight" if total < 1 else "cannot keep up"
    click.echo(f"\nIt {verdict}. With frames of this length, this host is safe up to about {most}.")
