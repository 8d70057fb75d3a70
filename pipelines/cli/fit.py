"""`warranty fit`: one life table, no project."""

from pathlib import Path
from typing import Any

import click


def _pairs(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    pairs = {}
    for text in values:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value) or name in pairs:
            raise click.BadParameter(f"write {text!r} as {option.metavar}, and give each name once")
        pairs[name] = value
    return pairs


def _finite(context: click.Context, option: click.Parameter, value: Any) -> Any:
    # NaN passes every range check.
    if any(number != number for number in (value if isinstance(value, tuple) else (value,))):
        raise click.BadParameter("nan is not a number")
    return value


SHARE = click.FloatRange(0, 1, min_open=True, max_open=True)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--distribution",
    default="weibull",
    show_default=True,
    metavar="NAME",
    help="exponential, rayleigh, weibull, lognormal, loglogistic or gamma; one of those with -lfp, -mixture "
    "or -competing; best (the lowest AIC of those six); weibull-3p, gompertz, makeham, "
    "inverse-gaussian, exponential-power, generalised-pareto, muth or idb; cox; or, for "
    "repeat failures, poisson or power-law.",
)
@click.option("--json", "as_json", is_flag=True, help="Print everything as JSON, with plot coordinates.")
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="Draw the probability plot with its bounds, or the mean function of repeat failures.",
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    callback=_pairs,
    metavar="ROLE=HEADER",
    help="Name a column, as in time=hours.",
)
@click.option("--failed", multiple=True, metavar="VALUE", help="This value of the event column is a failure.")
@click.option(
    "--censored",
    multiple=True,
    metavar="VALUE",
    help="This value of the event column is a unit still working.",
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where it is ambiguous.")
@click.option(
    "--mode",
    "modes",
    multiple=True,
    metavar="NAME",
    help="Fit this failure mode; others censor it. Several are fitted as competing risks.",
)
@click.option(
    "--covariate",
    "covariates",
    multiple=True,
    metavar="HEADER",
    help="Estimate this column's effect on life.",
)
@click.option(
    "--given",
    multiple=True,
    callback=_pairs,
    metavar="HEADER=VALUE",
    help="Report the distribution at this value of a covariate. Default: 0, or the first level.",
)
@click.option(
    "--shape", type=click.FloatRange(0.01, 100), callback=_finite, help="Take the Weibull shape as known."
)
@click.option(
    "--at",
    "times",
    multiple=True,
    type=click.FloatRange(1e-100, 1e100),
    callback=_finite,
    metavar="TIME",
    help="Report F(t) here. Default: the last time observed.",
)
@click.option(
    "--quantile",
    "shares",
    multiple=True,
    default=(0.1, 0.5),
    type=SHARE,
    callback=_finite,
    metavar="P",
    help="Report the life by which this share has failed. Default: 0.1 and 0.5.",
)
@click.option(
    "--confidence", default=0.95, show_default=True, type=click.FloatRange(0.5, 0.9999), callback=_finite
)
@click.option(
    "--bootstrap",
    type=click.IntRange(19, 100_000),
    metavar="N",
    help="Test the fit by Kolmogorov-Smirnov with N samples.",
)
@click.option(
    "--against",
    multiple=True,
    callback=_pairs,
    metavar="PARAMETER=VALUE",
    help="Also test the distribution with these stated parameters.",
)
def fit(as_json: bool, plot: Path | None, **options: Any) -> None:
    """Fit a lifetime distribution to one life table.

    FILE has the columns time, event[, count] (event 1 = failed) or lower, upper[, count] (empty = unbounded).
    """
    from pipelines.analyses.life_tables.analysis import analyse
    from pipelines.analyses.life_tables.output import as_json_text, as_text
    from pipelines.analyses.life_tables.request import Request

    analysis = analyse(Request(**options))
    if plot:
        from pipelines.report.fit_figure import save_fit_figure

        save_fit_figure(analysis, plot)
    # JSON is UTF-8 whatever the console's code page, so it is written as bytes.
    click.echo(as_json_text(analysis.result).encode() if as_json else as_text(analysis.result))
