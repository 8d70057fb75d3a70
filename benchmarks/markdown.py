"""Tables of results, and their places in the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_into_docs(name: str, text: str) -> Path:
    """Replaces what stands between `<!-- name -->` and `<!-- /name -->`."""
    place = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    for page in sorted(DOCS.glob("*.md")):
        old = page.read_text(encoding="utf-8")
        if found := place.search(old):
            page.write_text(f"{old[: found.end(1)]}{text}\n{old[found.start(2) :]}", encoding="utf-8")
            return page
    raise LookupError(f"no page in {DOCS} has the marker <!-- {name} -->")
