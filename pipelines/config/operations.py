"""[checks], [resources], [warehouse], [schedule] and [cluster]: how runs are guarded, and where they go."""

import re
from datetime import date, datetime
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

from pydantic import ByteSize, Field, field_validator

from pipelines.config.cron import checked_cron
from pipelines.config.section import Section
from pipelines.machine import usable_cores, usable_memory

_BYTES_PER_THREAD, _MOST_THREADS = 1_000_000_000, 4
_BYTES_FOR_TWO_CORES, _SHARE_OF_MEMORY = 2_500_000_000, 0.8


class Checks(Section):
    max_unreadable_share: float | None = Field(None, ge=0, le=1)
    max_shrink_share: float | None = Field(None, ge=0, le=1)


class Resources(Section):
    memory_limit: ByteSize | None = Field(None, ge=500_000_000)
    threads: int | None = Field(None, ge=1, le=1024)

    def cores(self) -> int:
        return self.threads or usable_cores()

    def memory(self) -> int:
        usual = _BYTES_FOR_TWO_CORES * max(usable_cores() // 2, 1)
        return self.memory_limit or int(min(usual, _SHARE_OF_MEMORY * usable_memory()))

    def parallel_tasks(self) -> int:
        """Each needs memory of its own."""
        return max(min(self.cores(), self.memory() // _BYTES_PER_THREAD, _MOST_THREADS), 1)

    def shared(self, runs: int) -> "Resources":
        """What each of so many runs at once may use."""
        memory = self.memory_limit or min(self.memory() * runs, _SHARE_OF_MEMORY * usable_memory())
        return Resources(threads=max(self.cores() // runs, 1), memory_limit=ByteSize(memory // runs))


class Storage(Section):
    path: str = Field("warehouse", min_length=1)

    @field_validator("path")
    @classmethod
    def a_folder(cls, path: str) -> str:
        if re.match(r"\w[\w+]+://", path):
            raise ValueError("name a folder, not a URL: the warehouse needs renames and file locks")
        if any(letter < " " for letter in path):
            raise ValueError("write it with forward slashes, or put it in single quotes")
        return path


class Schedule(Section):
    # Both are off until stated: opening the UI must not change a published number.
    cron: str | None = None
    watch_files: bool = False
    quiet_seconds: int = Field(60, ge=1, strict=True)
    timezone: str = "UTC"

    @field_validator("cron")
    @classmethod
    def valid_cron(cls, text: str) -> str:
        return checked_cron(text)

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
