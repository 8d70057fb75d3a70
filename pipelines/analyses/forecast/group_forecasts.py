"""The targets' values and limits, for each product and for their sum."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.forecast.limits import Spread, prediction_limits
from estimators.forecast.pooling import Pool, folded, folded_rows, spread_of
from estimators.forecast.to_come import predict, with_total
from pipelines.analyses.batches import product_label
from pipelines.analyses.forecast.future import future_of
from pipelines.analyses.forecast.model import FleetModel, ProductModel
from pipelines.analyses.forecast.schedule import Targets
from pipelines.exposure.fleet import Fleet
from pipelines.labels import ALL

_ENDINGS = ("", "_lower", "_upper")


@dataclass(frozen=True, eq=False)
class GroupForecast:
    """Of one product, or of all. Rows are the total and then the modes."""

    product: str
    labels: list[str]  # of the leading rows, which are the ones to show
    members: Sequence[tuple[ProductModel, Ints]]  # with the row here of each of the member's rows
    measures: dict[str, tuple[Floats, Spread]]  # "claims", and "cost" if there are costs
    extrapolated: Floats  # (rows,): the share of the claims to come at ages that few units have reached

    def estimates(self, measure: str, confidence: float) -> Floats:
        """(3, labels, targets): the values and their limits; NaN where a 0 would pass for an estimate."""
        value, spread = self.measures.get(measure) or self.measures["claims"]
        known = measure in self.measures and any(model.known for model, _ in self.members)
        found = np.array([value, *prediction_limits(value, spread, confidence)])
        found[2] = np.minimum(found[2], value + spread.headroom)
        return found[:, : len(self.labels)] * (1.0 if known else np.nan)

    def summed(self, by_mode: Sequence[Floats]) -> Floats:
        """(labels, ...), from a (modes, ...) array for each member."""
        total = np.zeros((len(self.extrapolated), *by_mode[0].shape[1:]))
        for (_, places), values in zip(self.members, by_mode, strict=True):
            np.add.at(total, places, with_total(values))
        return total[: len(self.labels)]


def limit_columns(name: str, estimates: Floats) -> dict[str, Floats]:
    return {name + ending: values.ravel() for ending, values in zip(_ENDINGS, estimates, strict=True)}


def group_forecasts(fleet: Fleet, model: FleetModel, targets: Targets) -> Iterator[GroupForecast]:
    """Each named product, and last their sum."""
    populations = [each.setup.records.population for each in model.products]
    sources = Counter(
        source
        for each in populations
        for source in {*each.service.shifts, each.usage.source if each.usage else ""}
    )
    sources["price trends"] = len(populations)
    shared = {source for source, count in sources.items() if count > 1}
    scatter, rows = model.future_scatter, len(model.modes) + 1
    pools = defaultdict[str, Pool](lambda: Pool(rows, targets.count, scatter, shared))
    headrooms: dict[str, Floats] = {}
    members, by_age, named = [], np.zeros((rows, 2)), len(fleet.groups[0].modes) > 1
    for each, population in zip(model.products, populations, strict=True):
        setup, modes = each.setup, each.setup.records.named_modes
        places = np.append(0, np.searchsorted(model.modes, modes) + 1)
        into = np.array([defect.mode + 1 for defect in setup.records.defects], dtype=np.int64)
        future = future_of(each, model, targets)
        predictions = predict(each.fit, future, each.prices, model.stated_inflation is not None)
        measures = {}
        for name, divided in predictions:
            prediction = folded(divided, into)
            headroom = _headroom(
                each, name, prediction.size, sum(model.schedule.plans.get(population.product, {}).values())
            )
            measures[name] = prediction.value, replace(spread_of(prediction), headroom=headroom)
            if each.known:
                headrooms.setdefault(name, np.zeros((rows, targets.count)))[places] += headroom
            pools[name].add(prediction, places)
            if name == "claims":
                due = divided.by_age[1:]
            del prediction, divided
        split = with_total(
            np.column_stack([(due * ~setup.observed[setup.cells.cover]).sum(axis=1), due.sum(axis=1)])
        )
        split, own = folded_rows(split, into), np.append(np.arange(len(places)), into)
        by_age[places] += split
        members.append((each, places[own]))
        if product_label(population, fleet) != ALL:
            labels = [ALL, *modes] if named else [ALL]
            yield GroupForecast(population.product, labels, [(each, own)], measures, ratio(*split.T))
    totals = {name: pools.pop(name).total() for name in list(pools)}
    measures = {
        name: (value, replace(spread, headroom=headrooms.get(name, 0.0)))
        for name, (value, spread) in totals.items()
    }
    yield GroupForecast(ALL, [ALL, *model.modes] if named else [ALL], members, measures, ratio(*by_age.T))


def _headroom(model: ProductModel, measure: str, size: Floats, planned: float) -> Floats:
    """What is left if every unit had each mode that strikes only once. Costs have no such bound."""
    setup = model.setup
    most = np.where(setup.once[: len(size) - 1] & (measure == "claims"), setup.units.sum() + planned, np.inf)
    return np.maximum(with_total(most)[:, None] - size, 0)
