"""Public names that are imported on first use, because numba, FAISS and DuckDB are slow to load."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(package: str, names: list[str], modules: list[str]) -> Callable[[str], Any]:
    """A module-level ``__getattr__`` that looks for `names` in the package's `modules`, the lightest first."""

    def find(name: str) -> Any:
        for module in modules if name in names else ():
            if found := getattr(import_module(module, package), name, None):
                return found
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
