"""The benchmark's command line."""

import click
from threadpoolctl import threadpool_limits

from tools.benchmarks import (
    bands,
    beams,
    events,
    formats,
    kernels,
    kraken,
    live,
    presets,
    radio,
    replay,
    report,
    starting,
    streams,
)
from tools.benchmarks.timing import Effort, Figure, Result, Trial, measure

TOPICS = [
    kernels,
    formats,
    replay,
    bands,
    beams,
    events,
    live,
    streams,
    radio,
    kraken,
    starting,
    presets,
]


@click.command()
@click.option("--only", default="", metavar="TEXT", help="Run the rows whose work holds this text.")
@click.option("--seconds", default=1.0, show_default=True, help="Time spent on each row.")
@click.option(
    "--memory-seconds",
    default=15.0,
    show_default=True,
    help="How long to watch the engine's memory.",
)
@click.option("--avx2", is_flag=True, expose_value=False, help="Hold numba and BLAS to Haswell.")
@click.option("--write", is_flag=True, help="Replace the tables in the manual.")
def main(only: str, seconds: float, memory_seconds: float, write: bool) -> None:
    """Measure rtbf beside its rivals. Exits with 1 if a target is missed or answers differ."""
    if only and write:
        raise click.UsageError("--write replaces the whole table, so leave out --only.")
    threadpool_limits(1, "blas")
    effort = Effort(seconds, memory_seconds)
    lines = [report.host(), "", report.HEADER]
    click.echo("\n".join(lines))
    results: list[Result | Figure] = []
    for job in (job for topic in TOPICS for job in topic.comparisons() if only in job.work):
        for result in job.run(effort) if isinstance(job, Trial) else [measure(job, seconds)]:
            results.append(result)
            if isinstance(result, Result):
                lines.append(report.row(result))
                click.echo(lines[-1])
    if not results:
        raise click.UsageError(f"No row's work holds {only!r}. Run without --only to see them.")
    for page, above in (("performance", "\n".join(lines)), ("sizing", report.host())):
        if figures := [each for each in results if isinstance(each, Figure) and each.page == page]:
            click.echo(table := f"\n{report.figure_table(figures)}")
            if write:
                report.write(page, f"{above}\n{table}")
    raise SystemExit(any(result.verdict for result in results))


main(prog_name="tools/bench")
