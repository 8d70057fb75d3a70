"""A fit as a file, for the later steps of a run that are other processes, as they are on a cluster."""

import pickle
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

# What a fit may hold besides lists, dictionaries, texts, numbers and the project's own dataclasses.
_PLAIN_DATA = {
    "builtins": {"slice", "range"},
    "datetime": {"date"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
    "polars.dataframe.frame": {"DataFrame"},
    "scipy.sparse._csr": {"csr_array"},
}


class _DataOnly(pickle.Unpickler):
    """The folder is shared between machines, so a file in it must not be able to call a function."""

    def find_class(self, module: str, name: str) -> Any:
        if name in _PLAIN_DATA.get(module, ()):
            return super().find_class(module, name)
        if module.startswith(("estimators.", "pipelines.")) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and is_dataclass(found):
                return found
        raise pickle.UnpicklingError(f"A fit holds only dataclasses, arrays and tables, not {module}.{name}.")


def write_fit(fit: object, file: Path) -> None:
    with file.open("wb") as opened:
        pickle.dump(fit, opened, protocol=5)


def read_fit(file: Path) -> Any:
    with file.open("rb") as opened:
        return _DataOnly(opened).load()
