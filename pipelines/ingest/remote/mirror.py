"""The remote inputs of one command or run. Each is fetched once, so all its steps see the same rows."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from pipelines.config.inputs import S3, Source
from pipelines.config.project import Config, Project
from pipelines.ingest.remote.copies import new_copy, short_digest
from pipelines.warehouse.layout import Warehouse, write_whole

_KNOWN_ON = {
    "sales": ("sale_date", "production_date"),
    "claims": ("report_date", "failure_date"),
    "survey": ("reading_date",),
}


@dataclass(frozen=True)
class Mirror:
    folder: Path
    config: Config
    # Objects that earlier runs fetched. It is only read, unless `keep`.
    cache: Path | None = None
    keep: bool = False

    def source_files(self, source: Source) -> list[Path]:
        section = self.config.inputs.sections()[source]
        if not (variable := section.url_env):
            return self.objects(section.path)
        copies = self._once(variable, lambda: self._extracts(variable))
        return [copies[self._sources_at(variable).index(source)]]

    def objects(self, path: str) -> list[Path]:
        def fetch() -> list[Path]:
            from pipelines.ingest.remote.s3 import fetch_objects

            if self.cache and self.keep:
                wanted = {self.cache / short_digest(each) for each in s3_paths(self.config)}
                for unused in set(self.cache.glob("*/")) - wanted:
                    shutil.rmtree(unused, ignore_errors=True)
            return fetch_objects(path, self.folder, self.cache and self.cache / short_digest(path), self.keep)

        return self._once(path, fetch)

    def _sources_at(self, variable: str) -> list[Source]:
        return [source for source, each in self.config.inputs.sections().items() if each.url_env == variable]

    def _extracts(self, variable: str) -> list[Path]:
        """Together, so that no claim is newer than the sales."""
        from pipelines.ingest.fields import wanted_headers
        from pipelines.ingest.remote.postgres import Extract, fetch_extracts

        inputs, copies = self.config.inputs, []
        extracts: dict[object, Extract] = {}
        for source in self._sources_at(variable):
            section, headers = inputs.sections()[source], wanted_headers(inputs, source)
            # Sales and claims from one table are one file, whose rows without a failure are no claims.
            if (rows := (section.table, section.query)) not in extracts:
                dates = [headers[field] for field in _KNOWN_ON[source] if field in headers]
                extracts[rows] = Extract(section, new_copy(self.folder, section.path), dates)
            copies.append(extracts[rows].copy)
        fetch_extracts(list(extracts.values()), self.config.resources, self.folder)
        return copies

    def _once(self, name: str, fetch: Callable[[], list[Path]]) -> list[Path]:
        listed = self.folder / f"{short_digest(name)}.json"
        self.folder.mkdir(exist_ok=True)
        with FileLock(self.folder / "fetching.lock"):
            if not listed.exists():
                names = [copy.relative_to(self.folder).as_posix() for copy in fetch()]
                write_whole(listed, json.dumps(names), self.folder)
        return [self.folder / each for each in json.loads(listed.read_bytes())]


def mirror_of(project: Project) -> Mirror:
    """A mirror outside the warehouse belongs to a command that writes nothing in the project."""
    assert project.mirror, "remote inputs are read only within a run or a command"
    keep = project.mirror.is_relative_to(project.warehouse)
    return Mirror(project.mirror, project.config, Warehouse(project.warehouse).cache / "objects", keep)


def s3_paths(config: Config) -> list[str]:
    files = [file for section in config.inputs.sections().values() for file in (section, *section.side_files)]
    paths = [*(file.path for file in files), config.money.dated_rates or ""]
    return list(dict.fromkeys(path for path in paths if path.startswith(S3)))


def remote_sources(config: Config) -> list[Source]:
    """Those that are remote themselves, or have a lookup or dated rates that are."""
    return [
        source
        for source, section in config.inputs.sections().items()
        if section.is_remote
        or any(lookup.is_remote for lookup in section.side_files)
        or (source == "claims" and (config.money.dated_rates or "").startswith(S3))
    ]


def fetch_all(project: Project) -> None:
    for source, section in project.config.inputs.sections().items():
        if section.url_env:
            mirror_of(project).source_files(source)
    for path in s3_paths(project.config):
        mirror_of(project).objects(path)


def remote_state(config: Config) -> list[str]:
    """Changes whenever a remote input does. Nothing is fetched."""
    from pipelines.ingest.remote.postgres import rows_digest
    from pipelines.ingest.remote.s3 import listing_digest

    in_databases = [section for section in config.inputs.sections().values() if section.url_env]
    return [*map(listing_digest, s3_paths(config)), *map(rows_digest, in_databases)]
