"""What programs can rely on. Each `released_surface*.json` is this list for one release: never edit them."""

import inspect
import pkgutil
from importlib import import_module

import click

import warranty_curves
from pipelines.cli.main import main
from pipelines.config.project import Config
from pipelines.database import connect
from pipelines.warehouse.schema import create_schema

_MODULES = ("moment", "max_likelihood", "exposure", "survey_exposure", "mean_function", "lifetime")


def surface():
    return sorted({*_flags(), *_config_keys(), *_dagster_names(), *_columns(), *_signatures(), *_api()})


def _flags():
    context = click.Context(main)
    for name in main.list_commands(context):
        for parameter in main.get_command(context, name).params:
            yield from (f"command {name} {flag}" for flag in parameter.opts)


def _config_keys():
    schema = Config.model_json_schema()

    def below(node, path):
        if "$ref" in node and len(path) < 4:
            yield from below(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
        for name, child in node.get("properties", {}).items():
            yield f"config {'.'.join((*path, name))}"
            yield from below(child, (*path, name))
        for child in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
            if isinstance(child, dict):
                yield from below(child, path)
        yield from (f"config {'.'.join(path)} = {value}" for value in node.get("enum", ()))

    return below(schema, ())


def _dagster_names():
    loaded = import_module("pipelines.definitions").defs.get_repository_def()
    yield from (f"asset {key.to_user_string()}" for key in loaded.asset_graph.get_all_asset_keys())
    yield from (f"check {key.to_user_string()}" for key in loaded.asset_graph.asset_check_keys)
    yield from (
        f"dagster {each.name}"
        for each in (*loaded.get_all_jobs(), *loaded.schedule_defs, *loaded.sensor_defs)
    )


def _columns():
    with connect() as connection:
        create_schema(connection, 1)
        query = "SELECT table_name, column_name, data_type FROM duckdb_columns() WHERE NOT internal"
        rows = connection.execute(query).fetchall()
    return (
        f"column {table}.{column} {kind}" for table, column, kind in rows if not table.startswith("latest_")
    )


def _signatures():
    """A parameter is listed with its position, so that it can neither go nor move."""
    packages = pkgutil.walk_packages(import_module("estimators").__path__, "estimators.")
    for module in (import_module(each.name) for each in packages if each.name.split(".")[1] in _MODULES):
        for name, thing in vars(module).items():
            if getattr(thing, "__module__", None) == module.__name__ and callable(thing) and name[0] != "_":
                members = inspect.getmembers(thing) if inspect.isclass(thing) else []
                for label, each in [
                    ("", thing),
                    *((f".{key}", value) for key, value in members if key[0] != "_"),
                ]:
                    yield (path := f"python {module.__name__}.{name}{label}")
                    if inspect.isfunction(each) or (each is thing and inspect.isfunction(thing.__init__)):
                        yield from (
                            f"{path} {n} {key}" for n, key in enumerate(inspect.signature(each).parameters)
                        )


def _api():
    """A parameter that can be passed by position is listed with it, and every parameter with its default."""
    for name in warranty_curves.__all__:
        thing = getattr(warranty_curves, name)
        members = inspect.getmembers(thing) if inspect.isclass(thing) else []
        fields = getattr(thing, "__dataclass_fields__", ())
        yield from (f"api {name}.{field}" for field in fields if field[0] != "_")
        for label, each in [("", thing), *((f".{key}", value) for key, value in members if key[0] != "_")]:
            yield (path := f"api {name}{label}")
            if inspect.isfunction(each):
                for n, (key, parameter) in enumerate(inspect.signature(each).parameters.items()):
                    place = n if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD else "keyword"
                    yield f"{path} {place} {key}"
                    if isinstance(parameter.default, str | float | int | None):
                        yield f"{path} {key} = {parameter.default!r}"
