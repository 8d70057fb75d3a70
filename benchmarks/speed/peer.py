"""What an analyst writes today: impute each unit's mileage, then Kaplan-Meier per product and mode."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter

AS_OF, AGE_LIMIT, USAGE_LIMIT = pd.Timestamp("2025-12-31"), 1095, 36_000


def main(folder: Path) -> None:
    sales = pd.read_csv(
        folder / "sales.csv", usecols=["unit_id", "product", "sale_date"], parse_dates=["sale_date"]
    )
    claims = pd.read_csv(folder / "claims.csv", parse_dates=["sale_date", "failure_date"])
    survey = pd.read_csv(folder / "survey.csv")
    claims["age"] = (claims["failure_date"] - claims["sale_date"]).dt.days
    claims = claims.sort_values("age").drop_duplicates(["unit_id", "mode"])
    random, curves = np.random.default_rng(0), []
    for product, units in sales.groupby("product"):
        respondents = survey[survey["product"] == product]
        rate = random.choice(respondents["usage"] / respondents["age_days"], len(units))
        age = np.minimum(np.minimum((AS_OF - units["sale_date"]).dt.days, AGE_LIMIT), USAGE_LIMIT // rate)
        censored = {"age": age.to_numpy(), "usage": (age * rate).round().to_numpy()}
        own = claims.assign(row=pd.Index(units["unit_id"]).get_indexer(claims["unit_id"])).query("row >= 0")
        for mode, failed in own.groupby("mode"):
            for scale, grid in (
                ("age", np.linspace(0, AGE_LIMIT, 20)),
                ("usage", np.linspace(0, USAGE_LIMIT, 20)),
            ):
                time, event = censored[scale].astype(float), np.zeros(len(units), dtype=bool)
                time[failed["row"]], event[failed["row"]] = failed[scale], True
                fitted = KaplanMeierFitter().fit(time, event, timeline=grid)
                curves.append(fitted.confidence_interval_.assign(product=product, mode=mode, scale=scale))
    pd.concat(curves).to_csv(folder / "peer_curves.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
