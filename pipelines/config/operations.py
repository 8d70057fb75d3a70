"""[checks], [resources], [schedule] and [cluster]: how runs are guarded and where they execute."""

import os
import re
from datetime import date, datetime
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import ByteSize, Field, field_validator

from pipelines.config.section import Section

_BYTES_PER_THREAD, _MOST_THREADS = 1_000_000_000, 4


class Checks(Section):
    max_unreadable_share: float | None = Field(None, ge=0, le=1)
    max_shrink_share: float | None = Field(None, ge=0, le=1)


class Resources(Section):
    memory_limit: ByteSize | None = Field(None, ge=500_000_000)
    threads: int | None = Field(None, ge=1, le=1024)

    def parallel_tasks(self) -> int:
        """Each needs memory of its own."""
        affordable = self.memory_limit // _BYTES_PER_THREAD if self.memory_limit else _MOST_THREADS
        return max(min(self.threads or os.cpu_count() or 1, affordable, _MOST_THREADS), 1)

    def shared(self, runs: int) -> "Resources":
        """What each of so many runs at once may use."""
        threads = max((self.threads or os.cpu_count() or 1) // runs, 1)
        return Resources(threads=threads, memory_limit=self.memory_limit and self.memory_limit // runs)


class Schedule(Section):
    # Both are off until stated: opening the UI must not change a published number.
    cron: str | None = None
    watch_files: bool = False
    quiet_seconds: int = Field(60, ge=1, strict=True)
    timezone: str = "UTC"

    @field_validator("cron")
    @classmethod
    def valid_cron(cls, text: str) -> str:
        example = 'write minute, hour, day, month and weekday, as in "0 6 * * *" for 06:00 every day'
        # Dagster takes no field of seconds, and of the special days only a plain "L", the last.
        if len(fields := text.lower().split()) != 5 or re.search("l[w/]", fields[2]):
            raise ValueError(example)
        try:
            CronSim(text, datetime.now())
        except CronSimError as error:
            raise ValueError(f"{str(error).lower()}; {example}") from None
        return " ".join(fields)

    @field_validator("timezone")
    @classmethod
    def known_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            zones = sorted(available_timezones())
            close = [zone for zone in zones if zone.lower().endswith(name.lower().replace(" ", "_"))]
            example = [*close, *get_close_matches(name, zones, n=1), "Europe/Berlin"][0]
            raise ValueError(f'{name!r} is no time zone; write a name such as "{example}"') from None
        return name

    def today(self) -> date:
        return datetime.now(ZoneInfo(self.timezone)).date()


class Cluster(Section):
    # URLs, in which ${NAME} stands for an environment variable. No message or file may repeat them.
    broker: str = Field(repr=False)
    database: str = Field(repr=False)
    retry_after_seconds: int = Field(900, ge=10, strict=True)
