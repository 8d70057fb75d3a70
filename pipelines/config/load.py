"""Reads `warranty.toml` and explains what is wrong with it."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from pipelines.config.project import Config, Project
from pipelines.errors import InputError


def load_project(config_file: Path) -> Project:
    try:
        config = Config.model_validate(tomllib.loads(config_file.read_text(encoding="utf-8-sig")))
    except (OSError, tomllib.TOMLDecodeError, ValidationError) as error:
        raise InputError(f"{config_file}: {error}") from error
    return Project(config_file.absolute(), config)
