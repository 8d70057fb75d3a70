"""Refuses to go on if a package of the user's has the name of one of ours."""

import sys
from importlib.util import find_spec
from pathlib import Path

for name in ("pipelines", "estimators"):
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    ours = Path(__file__).resolve().parent.with_name(name) / "__init__.py"
    if spec and spec.origin and Path(spec.origin).resolve() != ours:
        raise ImportError(
            f"warranty_curves needs its own package `{name}`, but {spec.origin} shadows it. Rename that "
            "package or module, or start Python where it is not on the path."
        )
