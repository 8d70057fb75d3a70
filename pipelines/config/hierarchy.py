"""[hierarchy]: the levels above products and above modes."""

from pydantic import Field, field_validator

from pipelines.config.inputs import Name
from pipelines.config.section import Section
from pipelines.labels import ALL, folded


class Hierarchy(Section):
    # Columns of the sales, and of the claims, the widest level first.
    products: list[Name] = Field([], max_length=4)
    modes: list[Name] = Field([], max_length=4)

    @field_validator("products", "modes")
    @classmethod
    def distinct_levels(cls, names: list[str]) -> list[str]:
        if taken := [name for name in names if folded(name) in (ALL, "product", "mode")]:
            raise ValueError(f"{taken[0]!r} is a level of every hierarchy. List only the columns above it")
        if len(set(map(folded, names))) < len(names):
            raise ValueError("it names a column twice; name each once")
        return names
