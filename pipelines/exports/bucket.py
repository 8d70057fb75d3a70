"""A prefix in S3 as the place of an export's Parquet files."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.ingest.remote.s3 import asked, listing, s3_client
from pipelines.ingest.remote.s3_keys import split_path

_AT_ONCE = 8


class Bucket:
    def __init__(self, client: Any, path: str, scratch: Path) -> None:
        self._client, self._path, self._scratch = client, path, scratch
        self._bucket, folder = split_path(path)
        self._prefix = f"{folder.rstrip('/')}/".removeprefix("/")
        self._asked = partial(asked, path, writing=True)

    def sizes(self) -> dict[str, int]:
        found = self._asked(lambda: listing(self._client, self._path, self._prefix))
        return {key.removeprefix(self._prefix): stored.size for key, stored in found.items()}

    def read(self, name: str) -> bytes:
        return self._asked(lambda: self._client.get_object(**self._address(name))["Body"].read())

    def drafts(self) -> Path:
        return self._scratch

    def put(self, drafts: Mapping[str, Path]) -> None:
        def upload(name: str) -> None:
            with drafts[name].open("rb") as body:
                self._client.put_object(**self._address(name), Body=body)
            drafts[name].unlink()

        self._for_each(drafts, upload)

    def delete(self, names: Collection[str]) -> None:
        self._for_each(names, lambda name: self._client.delete_object(**self._address(name)))

    def _address(self, name: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + name}

    def _for_each(self, names: Iterable[str], request: Callable[[str], object]) -> None:
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(self._asked, (partial(request, name) for name in names)))


@contextmanager
def open_bucket(path: str, scratch: Path) -> Iterator[Bucket]:
    with closing(s3_client(path)) as client:
        yield Bucket(client, path, scratch)
