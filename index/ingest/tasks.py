"""What a worker process is asked, and what it answers. This module needs neither DuckDB nor numba."""

from typing import NamedTuple, TypeAlias

from ..storage.records import Analysed, Rejected, Tags


class Task(NamedTuple):
    """A file to read."""

    path: str
    method: str | None  #: how to analyse it; None to read only its tags


Outcome: TypeAlias = Analysed | Tags | Rejected
