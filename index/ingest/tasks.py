"""What a worker process is asked, and what it answers. This module needs neither DuckDB nor numba."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from ..storage.records import Analysed, Description, Rejected


class Task(NamedTuple):
    """A file to read."""

    path: str
    method: str | None  #: how to analyse it; None to read only its `Description`
    starts: tuple[float, ...] = ()  #: the seconds at which its songs start, if those are to be analysed instead
    stream: int | None = None  #: as in `Row`
    encoding: str | None = None


class Parts(NamedTuple):
    """The songs of one file."""

    content: bytes  #: the file's `content_hash`
    songs: list[Analysed | Rejected]


Outcome: TypeAlias = Analysed | Description | Parts | Rejected
#: Runs tasks, here or on a cluster, and gives their outcomes in order.
TaskRunner: TypeAlias = Callable[[Iterable[Task]], Iterator[Outcome]]
