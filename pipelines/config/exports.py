"""[[exports]]: where the published results are copied to."""

import re
import warnings
from typing import Self

from pydantic import field_validator, model_validator

from pipelines.config.inputs import S3, Name
from pipelines.config.section import Section

_LONGEST_IDENTIFIER = 63  # PostgreSQL cuts a longer one

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", 'Field name "schema"')  # it hides a deprecated method of Pydantic's

    class Export(Section):
        """Parquet files under `path`, or tables in a `schema` of the database whose URL is in `url_env`."""

        path: Name | None = None
        url_env: Name | None = None
        schema: Name = "warranty"  # type: ignore[assignment]

        @field_validator("path")
        @classmethod
        def a_folder_or_s3(cls, path: str) -> str:
            """No message repeats the path, since a URL may hold a password."""
            if any(letter < " " for letter in path):
                raise ValueError("write it with forward slashes, or put it in single quotes")
            if re.match(r"\w[\w+]+://", path) and not re.match(rf"{S3}[\w.-]+(/|$)", path):
                raise ValueError(
                    "name a folder or s3://bucket/prefix. For PostgreSQL, put the URL in an environment "
                    'variable, and name that, as in url_env = "BI_URL"'
                )
            return path

        @field_validator("url_env")
        @classmethod
        def a_variable(cls, name: str) -> str:
            if not re.fullmatch(r"[A-Za-z_]\w*", name):
                raise ValueError('it takes the name of an environment variable, such as "BI_URL"')
            return name

        @field_validator("schema")
        @classmethod
        def an_identifier(cls, name: str) -> str:
            if len(name.encode()) > _LONGEST_IDENTIFIER or any(letter < " " for letter in name):
                raise ValueError(f"give it at most {_LONGEST_IDENTIFIER} letters, on one line")
            return name

        @model_validator(mode="after")
        def one_destination(self) -> Self:
            if (self.path is None) == (self.url_env is None):
                raise ValueError("state either path, for Parquet files, or url_env, for PostgreSQL")
            if self.path and "schema" in self.model_fields_set:
                raise ValueError("Parquet files have no schema; remove it, or state url_env in place of path")
            return self

        @property
        def place(self) -> str:
            """The destination, as messages name it."""
            return self.path or f"{self.url_env}, schema {self.schema}"
