"""[alerts]: when a batch counts as bad."""

from pydantic import Field

from pipelines.config.section import Section


class Alerts(Section):
    # The chance that a product with no bad batch ever raises an alert.
    false_alarm_rate: float = Field(0.05, gt=0, le=0.5, strict=True)
    # A batch is bad when its claim rate is more than so many times that of earlier production.
    tolerated_ratio: float = Field(1.1, ge=1, le=100, strict=True)
