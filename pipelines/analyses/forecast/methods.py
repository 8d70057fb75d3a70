"""`reserve_methods`: the model's reserve beside those of the textbook methods."""

from collections.abc import Iterator, Mapping

import numpy as np

from estimators.reserve_methods import METHODS, textbook_reserves
from estimators.triangle import SOLD
from pipelines.analyses.tables import Part, texts
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL


def reserve_method_rows(book: Book, model: Mapping[str, float], currency: str | None) -> Iterator[Part]:
    """`model` has the model's reserve for each product, and for all."""
    sold = book.triangle.select(status=SOLD)
    costs = {
        book.label(number): textbook_reserves(part, sold.products[number]) * (1 if sold.has_costs else np.nan)
        for number, part in sold.by_product()
    }
    for product, cost in ({ALL: np.sum(list(costs.values()), axis=0)} | costs).items():
        columns = {"product": product, "method": texts(["model", *METHODS]), "currency": currency}
        yield "reserve_methods", columns | {"cost": np.append(model[product], cost)}
