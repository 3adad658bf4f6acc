"""What songkin can be asked: the registry of searches, and the options of a query.

Each search that ``--by`` names has one module here. ``scan`` and ``groups`` are built on the search by cover, and
``query.py``, ``shard.py`` and ``shortlist.py`` hold what they share. Python, the command, the API and the page know the
searches only from this module, which loads nothing heavy. ``CONTRIBUTING.md`` has the recipe for another one.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from ...engine.errors import SongkinError
from ...engine.limits import LONGEST_HOURS, SHORTEST_SECONDS
from ...engine.settings import MIN_PROBABILITY
from ...engine.tempo_range import check_tempo_range

if TYPE_CHECKING:
    from ..results import Problem, QueryResult
    from ..session import Session
    from ..sources import Source
    from ..storage.shards import Shards

#: The class of each search, by the name that ``--by`` takes. The module is one of this folder.
_REGISTRY = {
    "cover": "covers:ByCover",
    "rhythm": "rhythms:ByRhythm",
    "melody": "melodies:ByMelody",
    "words": "words:ByWords",
}
SEARCH_NAMES = tuple(_REGISTRY)
DEFAULT_SEARCH = "cover"
#: The `metavar` of an option that is a time. The command reads it as people type it, such as 1:30.
TIME = "TIME"
#: The same for a range of tempi.
TEMPO_RANGE = "LOW-HIGH"


class OptionError(SongkinError):
    """A query's option is out of range, or belongs to another search."""


class Option(NamedTuple):
    """What Python, the command, the API and the page need to know of one of a query's options."""

    help: str
    metavar: str | None = None  #: what the command's help calls its value
    least: float | None = None
    most: float | None = None
    needs: tuple[str, ...] = ()  #: it does nothing without one of these options, so the command asks for one
    in_api: bool = True  #: whether the server's clients may set it
    label: str | None = None  #: what the page calls it, if the page offers it
    choices: tuple[tuple[float | None, str], ...] = ()  #: the values that the page offers, each with its text


def option(default: Any, help: str, **details: Any) -> Any:
    """A field of `QueryOptions`, or of a search's subclass of that. The `details` are those of `Option`."""
    return field(default=default, metadata={"option": Option(help, **details)})


def check_range(name: str, value: float | None, least: float, most: float) -> None:
    """Raise `OptionError` unless a `value` is None, or lies from `least` to `most`."""
    if value is not None and not least <= value <= most:
        raise OptionError(f"{name} must be from {least:,} to {most:,}, not {value}")


@dataclass(frozen=True, kw_only=True)
class QueryOptions:
    """The options that every search takes. Making one checks them."""

    top: int = option(10, "How many tracks to list.", metavar="N", least=1, most=10_000)
    start: float = option(0.0, "Use the query from this time on.", metavar=TIME, least=0, most=LONGEST_HOURS * 3600)
    duration: float | None = option(
        None,
        f"Use only this much of the query: at least {SHORTEST_SECONDS} seconds.",
        metavar=TIME,
        least=SHORTEST_SECONDS,
    )
    stream: int | None = option(
        None, "Which audio stream of a video to use, counted from 1.", metavar="N", least=1, most=1000, in_api=False
    )
    shortlist: int | None = option(
        None,
        "How many candidates to pick in each shard. More is slower, and misses less. Default: by the catalogue's size.",
        metavar="N",
        least=1,
        most=1_000_000,
        in_api=False,
    )
    exhaustive: bool = option(False, "Compare the query with every track, and not only with a shortlist.", in_api=False)
    tempo_range: tuple[float, float] | None = option(
        None,
        "The range to give tempi in, such as 90-180 beats a minute. They are halved or doubled to lie there.",
        metavar=TEMPO_RANGE,
        in_api=False,
    )

    def __post_init__(self) -> None:
        for name, (_, _, declared) in declared_options(type(self)).items():
            # Times are checked as the audio is read, which can say where a file ends.
            if declared.least is not None and declared.most is not None and declared.metavar != TIME:
                check_range(name, getattr(self, name), declared.least, declared.most)
        check_tempo_range(self.tempo_range)

    @property
    def excerpt(self) -> dict[str, Any]:
        """The options that choose a part of a file, as keyword arguments."""
        return {"start": self.start, "duration": self.duration, "stream": self.stream}


@dataclass(frozen=True, kw_only=True)
class VerdictOptions(QueryOptions):
    """The options of a search whose matches have verdicts."""

    min_probability: float = option(
        MIN_PROBABILITY,
        "The probability from which a track counts as a match. Lower finds more versions, and more false ones.",
        metavar="P",
        least=0,
        most=1,
    )


class Search(ABC):
    """One way to be alike. Subclass this in a module of its own, and add a line to `_REGISTRY`."""

    #: What the page calls it.
    label: ClassVar[str]
    #: What it returns: a `QueryResult` with `matches`, each of them a `Track` with a `rank` and a `score`.
    result: ClassVar[type["QueryResult"]]
    #: The stored features that it compares. A track that lacks the first is never a match, and is queried by its audio.
    features: ClassVar[tuple[str, ...]]
    #: For the command and the page: whether the user gives it a line of text, and not a file.
    takes_text: ClassVar[bool] = False
    #: For the page: whether the user hums to it.
    takes_hum: ClassVar[bool] = False
    options: ClassVar[type[QueryOptions]] = QueryOptions
    #: The fields of its matches that CSV has, beside those of every search.
    columns: ClassVar[tuple[str, ...]] = ()
    #: The columns that a narrow terminal leaves out, by header, the first to go first.
    spare: ClassVar[tuple[str, ...]] = ()
    #: The parts of ``engine/warm_up.py`` to compile ahead.
    kernels: ClassVar[tuple[str, ...]] = ()

    def sources_named(self, shards: "Shards", name: str) -> Iterable["Source | Problem"]:
        """What one name given to `Catalogue.query_each` stands for: by default, some files or a track."""
        from ..sources import sources_named

        return sources_named(shards, name)

    def make_query(self, session: "Session", source: "Source", options: Any) -> Any:
        """Turn the user's input into the query that `answer` takes: by default, a `Query` with the `features`."""
        from ..sources import as_query
        from ..workers import compile_ahead, parts_to_read

        if isinstance(source, str | os.PathLike) and os.path.isfile(source):
            compile_ahead({*parts_to_read([source]), *self.kernels})
        return as_query(session.shards, source, self.features, **options.excerpt)

    @abstractmethod
    def answer(self, shards: "Shards", query: Any, options: Any) -> "QueryResult":
        """Search the `shards` for what `make_query` has made. The `options` are of the search's own class."""

    def cells(self, match: Any) -> Mapping[str, str | float | None]:
        """What a table shows of a match beside its names, by header. A number is a moment in the track, in seconds."""
        return {"score": f"{match.score:.3f}"}

    def about_query(self, result: Any) -> str | None:
        """What a table's heading says of the query after its name."""
        return None

    def remark(self, result: Any) -> str | None:
        """A sentence above the table."""
        return None if result.matches else "No match."


@cache
def get_search(name: str) -> Search:
    """The search called `name`. Raises `OptionError` if there is none."""
    if name not in _REGISTRY:
        raise OptionError(f"search is by {' or by '.join(map(repr, _REGISTRY))}, not by {name!r}")
    return resolve_name(f"{__name__}.{_REGISTRY[name]}")()


class Declared(NamedTuple):
    """An option, with what its field says."""

    type: Any
    default: Any
    option: Option


def declared_options(*classes: type[QueryOptions]) -> dict[str, Declared]:
    """The options of some `classes`, by name; by default those of every search, which loads them all."""
    classes = classes or tuple(get_search(name).options for name in _REGISTRY)
    return {one.name: Declared(one.type, one.default, one.metadata["option"]) for cls in classes for one in fields(cls)}


def searches_taking(name: str) -> list[str]:
    """The names of the searches that have the option `name`."""
    return [by for by in _REGISTRY if name in declared_options(get_search(by).options)]


def options_for(by: str, values: dict[str, Any], spelled: Callable[[str], str] = str) -> QueryOptions:
    """The options of one search, from `values` for any search's. An error names options as they are `spelled`.

    Raises:
        OptionError: A value is out of range, or another search's option has not been left at its default.
    """
    cls, known = get_search(by).options, declared_options()
    own = declared_options(cls)
    for name in values.keys() - own.keys():
        if name not in known:
            raise TypeError(f"a query has no option {name!r}")
        if values[name] != known[name].default:
            raise OptionError(f"{spelled(name)} needs {spelled('by')} {' or '.join(searches_taking(name))}")
    return cls(**{name: value for name, value in values.items() if name in own})
