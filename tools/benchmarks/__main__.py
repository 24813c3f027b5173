"""The benchmark's command line."""

import click
from threadpoolctl import threadpool_limits

from tools.benchmarks import bands, beams, formats, kernels, live, radio, replay, report, starting
from tools.benchmarks.timing import Effort, Figure, Result, Trial, measure

TOPICS = [kernels, formats, replay, bands, beams, live, radio, starting]


@click.command()
@click.option("--only", default="", metavar="TEXT", help="Run the rows whose work holds this text.")
@click.option("--seconds", default=1.0, show_default=True, help="Time spent on each row.")
@click.option(
    "--memory-seconds",
    default=15.0,
    show_default=True,
    help="How long to watch the engine's memory.",
)
@click.option("--write", is_flag=True, help="Replace the tables in docs/performance.md.")
def main(only: str, seconds: float, memory_seconds: float, write: bool) -> None:
    """Measure rtbf beside its rivals. Exits with 1 if a target is missed or answers differ."""
    if only and write:
        raise click.UsageError("--write replaces the whole table, so leave out --only.")
    threadpool_limits(1, "blas")
    effort = Effort(seconds, memory_seconds)
    lines: list[str] = []

    def show(*more: str) -> None:
        lines.extend(more)
        click.echo("\n".join(more))

    show(report.host(), "", report.HEADER)
    results: list[Result | Figure] = []
    for job in (job for topic in TOPICS for job in topic.comparisons() if only in job.work):
        for result in job.run(effort) if isinstance(job, Trial) else [measure(job, seconds)]:
            results.append(result)
            if isinstance(result, Result):
                show(report.row(result))
    if not results:
        raise click.UsageError(f"No row's work holds {only!r}. Run without --only to see them.")
    if figures := [result for result in results if isinstance(result, Figure)]:
        show("", report.FIGURES_HEADER, *map(report.figure_row, figures))
    if write:
        report.write("\n".join(lines))
    raise SystemExit(any(result.verdict for result in results))


main(prog_name="tools/bench")
