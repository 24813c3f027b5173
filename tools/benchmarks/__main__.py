"""The benchmark's command line."""

import click
from threadpoolctl import threadpool_limits

from tools.benchmarks import bands, kernels, report
from tools.benchmarks.timing import measure

TOPICS = [kernels, bands]


@click.command()
@click.option("--only", default="", metavar="TEXT", help="Run the rows whose work holds this text.")
@click.option("--seconds", default=1.0, show_default=True, help="Time spent on each row.")
@click.option("--write", is_flag=True, help="Replace the table in docs/performance.md.")
def main(only: str, seconds: float, write: bool) -> None:
    """Measure rtbf beside its rivals. Exits with 1 if a target is missed or answers differ."""
    if only and write:
        raise click.UsageError("--write replaces the whole table, so leave out --only.")
    threadpool_limits(1, "blas")
    lines = [report.host(), "", report.HEADER]
    click.echo("\n".join(lines))
    results = []
    for topic in TOPICS:
        for comparison in topic.comparisons():
            if only in comparison.work:
                results.append(measure(comparison, seconds))
                lines.append(report.row(results[-1]))
                click.echo(lines[-1])
    if not results:
        raise click.UsageError(f"No row's work holds {only!r}. Run without --only to see them.")
    if write:
        report.write("\n".join(lines))
    raise SystemExit(any(result.verdict for result in results))


main(prog_name="tools/bench")
