"""Writing a fitted file, and running the engine with another one, for cross-validation."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any
from unittest import mock

from songkin.engine.arrays import Array


def write_json(path: Path, contents: object, *, decimals: int = 4, indent: int | None = None) -> None:
    """Write the `contents`, whose arrays are rounded to this many `decimals`."""

    def as_lists(values: Array) -> Any:
        return values.astype(float).round(decimals).tolist()

    separators = None if indent else (",", ":")
    path.write_text(json.dumps(contents, default=as_lists, indent=indent, separators=separators) + "\n")


def _clear_caches(module: ModuleType) -> None:
    for value in vars(module).values():
        if hasattr(value, "cache_clear"):
            value.cache_clear()


@contextmanager
def substituted(module: ModuleType, constant: str, contents: object) -> Iterator[None]:
    """Within this block, the engine in this process reads `contents` in place of one of its fitted files.

    Args:
        module: The engine's module that reads the file, in a cached function.
        constant: Its name for the file's path.
    """
    with TemporaryDirectory() as folder, mock.patch.object(module, constant, Path(folder, "fitted.json")) as path:
        write_json(path, contents, decimals=12)
        _clear_caches(module)
        try:
            yield
        finally:
            _clear_caches(module)
