"""The whole config, and the project folder that it describes."""

import os
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Self

from pydantic import model_validator

from pipelines.config.alerts import Alerts, Fix, Review
from pipelines.config.analysis import Analysis, ExposureSettings, Usage, Warranty
from pipelines.config.close import Close
from pipelines.config.exports import Export
from pipelines.config.forecast import Forecast
from pipelines.config.hierarchy import Hierarchy
from pipelines.config.inputs import Claims, Ids, Inputs, Sales, Survey
from pipelines.config.maintenance import Maintenance, Spares
from pipelines.config.models import Models, System
from pipelines.config.money import Money
from pipelines.config.operations import Checks, Cluster, Resources, Schedule, Storage
from pipelines.config.pricing import Pricing
from pipelines.config.section import Section
from pipelines.config.targets import Target
from pipelines.months import add_months, month_end

# The first line of a simulated project's config, by which the demo and the report know it.
HEADING = "# The data of this project are simulated.\n\n"


def is_simulated(config_file: Path) -> bool:
    return config_file.is_file() and config_file.read_text("utf-8", "replace").startswith(HEADING.strip())


class Config(Section):
    sales: Sales
    claims: Claims
    survey: Survey | None = None
    ids: Ids = Ids()
    hierarchy: Hierarchy = Hierarchy()
    money: Money = Money()
    close: Close = Close()
    usage: Usage | None = None
    warranty: Warranty = Warranty()
    analysis: Analysis = Analysis()
    models: Models = Models()
    systems: dict[str, System] = {}
    pricing: Pricing = Pricing()
    maintenance: dict[str, Maintenance] = {}
    spares: Spares | None = None
    forecast: Forecast = Forecast()
    alerts: Alerts = Alerts()
    fixes: list[Fix] = []
    reviews: list[Review] = []
    targets: list[Target] = []
    checks: Checks = Checks()
    resources: Resources = Resources()
    warehouse: Storage = Storage()
    schedule: Schedule = Schedule()
    cluster: Cluster | None = None
    exports: list[Export] = []

    @model_validator(mode="after")
    def one_source_of_usage(self) -> Self:
        if self.survey and self.usage:
            raise ValueError("[usage] stands in for a survey: remove either [usage] or [survey]")
        return self

    @model_validator(mode="after")
    def one_chart(self) -> Self:
        if self.sales.layout != self.claims.layout:
            raise ValueError('a Nevada chart holds both: state layout = "nevada" under [sales] and [claims]')
        claims, lists = self.claims, any(isinstance(each, list) for each in self.sales.columns.values())
        if self.nevada and (
            lists or self.sales.lookups or claims.side_files or claims.include or claims.exclude
        ):
            raise ValueError(
                "a Nevada chart takes no lookups or lists, and include or exclude only under [sales]"
            )
        if self.nevada and (claims.recoveries or "payment_date" in claims.columns):
            raise ValueError(
                "a Nevada chart has no amounts: remove recoveries and payment_date from [claims]"
            )
        if self.nevada and self.analysis.time_step == "day":
            raise ValueError('a Nevada chart counts in months: remove [analysis] time_step = "day"')
        return self

    @property
    def inputs(self) -> Inputs:
        return Inputs(
            self.sales,
            self.claims,
            self.survey,
            segments=tuple(self.analysis.segments),
            monthly=self.monthly,
            estimate_undated=self.analysis.undated_units == "estimate",
            where=self.warranty.where_columns,
            factors=tuple(self.alerts.factors or ()),
            claim_factors=tuple(self.alerts.claim_factors),
            product_levels=tuple(self.hierarchy.products),
            mode_levels=tuple(self.hierarchy.modes),
            entity=self.close.by,
            ids=self.ids,
            usage_unit=self.warranty.usage_unit,
            states_usage_unit="usage_unit" in self.warranty.model_fields_set,
            age_limits=frozenset(
                limits.age_limit(monthly=True)
                for limits in (self.warranty, *self.warranty.products.values(), *self.warranty.terms)
            ),
            currency=self.money.currency,
            rates=self.money.rates,
            dated_rates=self.money.dated_rates,
        )

    @property
    def monthly(self) -> bool:
        """Whether age is counted in calendar months instead of days."""
        return self.analysis.time_step == "month" or self.nevada

    @property
    def claims_start(self) -> date | None:
        """Where age is counted in months, a month whose records are incomplete is left out whole."""
        start = self.claims.start_date
        return add_months(start, 1) if start and self.monthly and start.day > 1 else start

    @property
    def claims_end(self) -> date | None:
        """Likewise."""
        end = self.claims.end_date
        if end and self.monthly and end < month_end(end):
            return end.replace(day=1) - timedelta(1)
        return end

    @property
    def nevada(self) -> bool:
        return self.sales.layout == "nevada"

    @property
    def exposure(self) -> ExposureSettings:
        span = self.claims_start, self.claims_end
        return ExposureSettings(
            self.warranty, self.analysis, self.usage, bool(self.survey), self.monthly, *span
        )

    def result_settings(self) -> str:
        """The settings that can change a result, as JSON."""
        return self.model_dump_json(
            exclude={"checks", "resources", "warehouse", "schedule", "cluster", "exports"}
        )


@dataclass(frozen=True)
class Project:
    config_file: Path
    config: Config
    # The folder in which one command or run keeps its copies of the remote inputs.
    mirror: Path | None = None

    @property
    def folder(self) -> Path:
        return self.config_file.parent

    @property
    def warehouse(self) -> Path:
        return self.folder / os.path.expanduser(self.config.warehouse.path)  # noqa: PTH111 (Path's can raise)
