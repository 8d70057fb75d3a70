from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from pipelines.config.project import Config
from pipelines.database import connect, fetch
from pipelines.ingest.parsing import FileFacts, parse
from pipelines.ingest.reading.formats import Frame, origin_name


@dataclass
class Ingested:
    facts: FileFacts
    rows: pl.DataFrame

    def __getitem__(self, column):
        """As a list, with dates as ISO text."""
        values = self.rows[column]
        return (values.cast(pl.String) if values.dtype == pl.Date else values).to_list()

    @property
    def values(self):
        """What the results rest on, without the place and the spelling in the file."""
        return self.rows.drop("line", "written").rows()


@pytest.fixture
def read(tmp_path):
    """Ingests text, bytes, a file or a frame. Further keywords are settings of the source's section."""

    def ingest(content, source="claims", *, joint=False, analysis=None, sections=None, **settings):
        path = content if isinstance(content, Path | Frame) else tmp_path / "input.csv"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "other.csv").touch()
        section = {"path": origin_name(path), **settings}
        other = section if joint or "layout" in settings else {"path": "other.csv"}
        config = Config.model_validate(
            {"sales": other, "claims": other, source: section, "analysis": analysis or {}} | (sections or {})
        )
        with connect() as connection:
            facts = parse(connection, path, source, config.inputs, other is section, tmp_path)
            rows = fetch(connection, "FROM rows ORDER BY line")
        assert facts.rows == len(rows)
        return Ingested(facts, rows)

    return ingest


@pytest.fixture
def read_column(read):
    """Ingests claims that differ in one column, whose cells are given."""

    def ingest(field, cells, **settings):
        frame = pl.DataFrame({field: cells}, {field: pl.String})
        usual = {"claim_id": "C1", "unit_id": "U1", "failure_date": "2024-01-31"}
        frame = frame.with_columns(pl.lit(text).alias(name) for name, text in usual.items() if name != field)
        return read(frame.write_csv(), **settings)

    return ingest


@pytest.fixture
def workbook(tmp_path):
    """Saves sheets, each given as rows. `edit` may change the first before it is saved."""
    import openpyxl

    def save(edit=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book.worksheets[0])
        book.save(tmp_path / "input.xlsx")
        return tmp_path / "input.xlsx"

    return save
