"""`warranty status`."""

from pathlib import Path

import click

from pipelines.cli.options import config_option
from pipelines.months import month_end


@click.command()
@config_option
def status(config_file: Path) -> None:
    """Show which published months are out of date."""
    from pipelines.cli.progress_display import showing_progress
    from pipelines.cli.start import start_project
    from pipelines.cli.tabular import aligned
    from pipelines.runs.partitions import changes_since, published_months
    from pipelines.runs.snapshot import open_snapshot

    with showing_progress(), open_snapshot(start_project(config_file)) as snapshot:
        months = published_months(snapshot)
        changes = {month: changes_since(stored, snapshot) for month, stored in months.items()}
    if not months:
        click.echo("Nothing is published yet. Run `warranty run`.")
        return
    rows = []
    for month, stored in months.items():
        state = f"out of date: {' and '.join(changes[month])} changed" if changes[month] else "up to date"
        rows.append(
            (
                month,
                stored.as_of,
                state + ("" if stored.as_of == month_end(stored.as_of) else ", provisional"),
            )
        )
    click.echo(aligned(("month", "as_of", "state"), rows))
    if stale := [month for month in months if changes[month]]:
        click.echo(f"\nTo refresh: warranty backfill --from {stale[0]} --to {stale[-1]}")
