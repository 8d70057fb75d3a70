"""Lists and fetches objects of S3-compatible storage: all of them and each whole, or not at all."""

import os
import re
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pipelines.config.inputs import S3
from pipelines.errors import InputError, RunError
from pipelines.ingest.remote.clients import INTACT, PATIENCE_SECONDS, require_extra, without_secrets
from pipelines.ingest.remote.copies import new_copy, short_digest
from pipelines.ingest.remote.s3_keys import (
    folder_markers,
    listed_prefix,
    matching_keys,
    partition_folders,
    split_path,
)
from pipelines.progress import announce
from pipelines.warehouse.layout import link_or_copy, move_into_place, scratch_name

_T = TypeVar("_T")
_AT_ONCE = 8
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_REFUSALS = (400, 401, 403, 404)
# These come with the status of a refusal, although neither the path nor the key is at fault.
_PASSING = re.compile("Timeout|Throttl|SlowDown|IncompleteBody|TooManyRequests|LimitExceeded|PriorRequest")


@dataclass(frozen=True)
class _Object:
    key: str
    etag: str
    size: int
    modified: str


def listing_digest(path: str) -> str:
    """Changes whenever an object that the path names does. It fetches none."""
    with closing(s3_client(path)) as client:
        return short_digest(*_named_objects(client, path))


def fetch_objects(path: str, mirror: Path, cache: Path | None, keep: bool) -> list[Path]:
    """Returns the copies in `mirror`. Objects in `cache` are not fetched again; `keep` updates it."""
    bucket = split_path(path)[0]

    def place(stored: _Object, copy: Path) -> None:
        if copy.exists():  # another source names it too
            return
        cached, draft = cache and cache / short_digest(stored), scratch_name(mirror)
        if cached and cached.exists():
            with suppress(OSError):  # another run has just removed it, or there are no symbolic links
                link_or_copy(cached, draft) if keep else draft.symlink_to(cached)
        if not draft.exists():
            announce(f"Fetching {S3}{bucket}/{stored.key}")
            asked(f"{S3}{bucket}/{stored.key}", lambda: _download(client, bucket, stored, draft))
            if cached and keep:
                link_or_copy(draft, for_others := scratch_name(mirror))
                move_into_place(for_others, cached)
        draft.replace(copy)

    with closing(s3_client(path)) as client:
        objects, logs = _named_objects(client, path)
        copies = {
            each.key: new_copy(mirror, f"{S3}{bucket}/{each.key}", partition_folders(each.key))
            for each in objects
        }
        beside = [Path(f"{copies[log.key.removesuffix('.wal')]}.wal") for log in logs]
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(place, [*objects, *logs], [*copies.values(), *beside]))
    if cache and keep:
        for gone in set(cache.glob("*")) - {cache / short_digest(each) for each in (*objects, *logs)}:
            gone.unlink(missing_ok=True)
    return list(copies.values())


def s3_client(path: str) -> Any:
    require_extra("s3", "boto3", path)
    import boto3
    from botocore.config import Config

    settings = Config(connect_timeout=PATIENCE_SECONDS, retries={"mode": "standard"})
    return asked(path, lambda: boto3.Session().client("s3", config=settings))


def _named_objects(client: Any, path: str) -> tuple[list[_Object], list[_Object]]:
    """The objects, and the write-ahead logs that hold the last rows of DuckDB files among them."""
    found = asked(path, lambda: listing(client, path, listed_prefix(split_path(path)[1])))
    markers = folder_markers({key: each.size for key, each in found.items()})
    if not (keys := matching_keys(path, found.keys() - markers)):
        raise InputError(f"{path}: matches no data file. Correct the path; its case matters.")
    return [found[key] for key in keys], [found[f"{key}.wal"] for key in keys if f"{key}.wal" in found]


def listing(client: Any, path: str, prefix: str) -> dict[str, _Object]:
    """The objects in the path's bucket whose keys start with the prefix.

    The client's own paginator would take a page that is cut short for the last one.
    """
    bucket = split_path(path)[0]
    found: dict[str, _Object] = {}
    tokens: list[str] = []
    while True:
        going_on = {"ContinuationToken": tokens[-1]} if tokens else {}
        page = client.list_objects_v2(Bucket=bucket, Prefix=prefix, **going_on)
        items, token = page.get("Contents", []), page.get("NextContinuationToken")
        for item in items:
            modified = str(item.get("LastModified"))
            found[item["Key"]] = _Object(item["Key"], item.get("ETag", ""), item["Size"], modified)
        has_more = page.get("IsTruncated")
        if (
            has_more is None
            or page.get("KeyCount", len(items)) != len(items)
            or (has_more and (not token or token in tokens))
        ):
            raise RunError(f"{path}: the listing broke off after {len(found):,} objects. Run again. {INTACT}")
        if not has_more:
            return found
        tokens.append(token)


def _download(client: Any, bucket: str, stored: _Object, target: Path) -> None:
    as_listed = {"IfMatch": stored.etag} if stored.etag else {}
    answer = client.get_object(Bucket=bucket, Key=stored.key, **as_listed)
    with closing(answer["Body"]) as body, target.open("wb") as file:
        shutil.copyfileobj(body, file, 2**20)
    etags = {etag.removeprefix("W/").strip('"') for etag in (stored.etag, answer.get("ETag")) if etag}
    if target.stat().st_size != stored.size or len(etags) > 1:  # not every server honours IfMatch
        raise _changed(f"{S3}{bucket}/{stored.key}")


def _changed(place: str) -> RunError:
    return RunError(f"{place}: changed while it was being read. Run again when it is complete. {INTACT}")


def asked(place: str, request: Callable[[], _T], writing: bool = False) -> _T:
    """Makes the request, and puts its failure into words that hold no secret."""
    from botocore import exceptions as errors
    from botocore.parsers import ResponseParserError
    from urllib3.exceptions import HTTPError

    try:
        return request()
    except errors.ClientError as error:
        code, status = (
            error.response["Error"].get("Code"),
            error.response["ResponseMetadata"]["HTTPStatusCode"],
        )
        cause = f"{code}: {error.response['Error'].get('Message')}"
        if code in ("PreconditionFailed", "NoSuchKey"):
            raise _changed(place) from None
        if code == "RequestTimeTooSkewed":
            raise RunError(
                f"{place}: this machine's clock differs from the server's. Set it. {INTACT}"
            ) from None
        is_refused = status in _REFUSALS and not _PASSING.search(str(code))
    except ResponseParserError:
        cause, is_refused = "the server's answer is cut short, or is not that of S3", False
    except (errors.BotoCoreError, HTTPError, ValueError) as error:
        cause = str(error)
        is_refused = isinstance(
            error,
            errors.NoCredentialsError
            | errors.PartialCredentialsError
            | errors.ProfileNotFound
            | errors.ParamValidationError
            | ValueError,
        )
    cause = without_secrets(cause, map(os.environ.get, _SECRETS))
    if is_refused:
        done, rights = ("written", "list, get, put and delete") if writing else ("read", "list and to get")
        raise InputError(
            f"{place}: cannot be {done} ({cause}). Check the path, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY "
            f"and AWS_ENDPOINT_URL. The key must be allowed to {rights}."
        )
    done = "written" if writing else "fetched"
    raise RunError(f"{place}: could not be {done} ({cause}). Check the server, and run again. {INTACT}")
