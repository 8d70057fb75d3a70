"""Compares today's tables with the last release's: `python -m benchmarks.same_tables PROJECT...`."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

import click
import polars as pl

from benchmarks.releases import ROOT, unpacked_release, warranty_command

TOLERANCE = 1e-9
# These describe the run, not the fleet.
_NOT_COMPARED = {"runs"}


def differences(released: pl.DataFrame, today: pl.DataFrame) -> Iterator[str]:
    """How today's table departs from the released one, row by row. It may have further columns.

    Numbers may differ by `TOLERANCE`: as a share of their size above 1, and as an amount below 1.
    """
    if len(released) != len(today):
        yield f"has {len(today):,} rows, not {len(released):,}"
        return
    for old in released:
        if old.name not in today.columns or today[old.name].dtype != old.dtype:
            yield f"lacks the column {old.name} of type {old.dtype}"
            continue
        new = today[old.name]
        if len(rows := _differing(old, new).arg_true()):
            first = f"row {rows[0]} has {new[rows[0]]!r}, not {old[rows[0]]!r}"
            yield f"{old.name} differs in {len(rows):,} rows; {first}"


def _differing(old: pl.Series, new: pl.Series) -> pl.Series:
    """For each row, whether the values differ. The numbers in a JSON text are compared as numbers."""
    differs = old.ne_missing(new)
    if old.dtype.is_float():
        return differs & ~((new - old).abs() <= TOLERANCE * old.abs().clip(1)).fill_null(False)
    if old.dtype == pl.String and differs.any() and old.str.starts_with("{").all():
        number = r"-?\d[\d.e+-]*"
        if old.str.replace_all(number, "").equals(new.str.replace_all(number, "")):
            before, after = (
                pl.DataFrame({"value": each.str.extract_all(number)}).with_row_index().explode("value")
                for each in (old, new)
            )
            moved = _differing(before["value"].cast(pl.Float64), after["value"].cast(pl.Float64))
            return pl.int_range(len(old), eager=True).is_in(before["index"].filter(moved).implode())
    return differs


def published_tables(tree: Path, project: Path, folder: Path) -> None:
    """Runs the project with the code in `tree`, and moves the month's Parquet files to `folder`."""
    warehouse = project / "warehouse"
    if warehouse.exists():
        raise click.ClickException(f"{warehouse} is in the way. Compare a copy of the project without it.")
    try:
        command = warranty_command(tree, "run", "--config", project / "warranty.toml")
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        (month,) = {file.parent for file in warehouse.glob("results/*/curves.parquet")}
        shutil.move(month, folder)
    finally:
        shutil.rmtree(warehouse, ignore_errors=True)


@click.command()
@click.argument("projects", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--corrected",
    multiple=True,
    metavar="[PROJECT:]TABLE",
    help="A table that is meant to differ, in all projects or in the folder of that name. Takes * and ?.",
)
def main(projects: tuple[Path, ...], corrected: tuple[str, ...]) -> None:
    """Fails unless every table of each project equals the last release's to 1e-9, in the same order.

    The release's tables are computed once, and kept in the project's folder `released`.
    """
    faults = 0
    with tempfile.TemporaryDirectory() as temporary:
        for number, project in enumerate(projects):
            frozen, today = project / "released", Path(temporary, str(number))
            if not frozen.exists():
                published_tables(unpacked_release(Path(temporary, "release")), project, frozen)
            published_tables(ROOT, project, today)
            files = [file for file in sorted(frozen.glob("*.parquet")) if file.stem not in _NOT_COMPARED]
            equal = 0
            for file in files:
                found = ["is missing"]
                if (today / file.name).exists():
                    found = list(differences(pl.read_parquet(file), pl.read_parquet(today / file.name)))
                names = file.stem, f"{project.name}:{file.stem}"
                if not found:
                    equal += 1
                elif any(fnmatch(name, pattern) for name in names for pattern in corrected):
                    click.echo(f"{names[1]} is corrected")
                else:
                    faults += 1
                    click.echo("\n".join(f"{names[1]}: {each}" for each in found))
            click.echo(f"{project.name}: {equal} of {len(files)} tables are equal")
    if faults:
        raise click.ClickException(f"{faults} tables differ from the release's.")


if __name__ == "__main__":
    main()
