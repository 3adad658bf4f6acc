"""The options that several verbs share, and how times and tempi are read as people type them."""

import inspect
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import BadParameter, Option

from ..engine.errors import SongkinError
from ..engine.methods import ANALYSIS_METHODS, TIMING_METHODS, method_names
from ..engine.tempo_range import TempoRange, check_tempo_range
from ..index.search import TEMPO_RANGE, TIME, Declared, VerdictOptions, declared_options

#: Optional hours, then minutes, then seconds with a decimal point or comma.
_CLOCK = re.compile(r"(?:(\d{1,6}):(?=[0-5]?\d:))?(\d{1,6}):([0-5]?\d(?:[.,]\d+)?)", re.ASCII)


#: How results are printed. Results that are tracks can also be a playlist.
Format = Literal["table", "json", "csv"]
TrackFormat = Literal[Format, "m3u"]


def parse_time(text: str | float, least: float = 0, most: float = math.inf) -> float:
    """The seconds in ``90``, ``1:30`` or ``1:02:30.5``. Raises `BadParameter` unless from `least` to `most`."""
    try:
        if clock := _CLOCK.fullmatch(str(text).strip()):
            seconds = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        else:
            seconds = float(text)
    except ValueError:
        raise BadParameter(f"{text!r} is no time; give seconds, or minutes:seconds as in 1:30") from None
    if not least <= seconds <= most:
        raise BadParameter(
            f"{text} is under {least} s" if seconds < least else f"{text} is not from {least} to {most} s"
        )
    return seconds


def _parse_tempo_range(text: str) -> TempoRange | None:
    """The two tempi in a text such as ``90-180``. An empty text overrules the environment variable."""
    if not text:
        return None
    try:
        slowest, fastest = map(float, re.split(r"[-:,\u2013]|\.\.", text))
        check_tempo_range((slowest, fastest))
    except ValueError:
        raise BadParameter(f"{text!r} is no tempo range; give two tempi, as in 90-180") from None
    except SongkinError as error:
        raise BadParameter(str(error)) from None
    return slowest, fastest


def _one_of(value: str | None, names: Sequence[str]) -> str | None:
    if value is not None and value not in names:
        raise BadParameter(f"{value!r} is not one of {', '.join(names)}")
    return value


def choice(names: Sequence[str], help: str) -> Any:
    """An option that takes one of `names`."""
    return Option(
        metavar="NAME", callback=lambda value: _one_of(value, names), help=f"{help} One of: {', '.join(names)}."
    )


def _method_for(task: str, example: str) -> Any:
    """An option that takes a search method for `task`. To list those would load them, so the help names just one."""
    help = f"songkin's own method, or a published {task} method such as {example}."
    return Option(metavar="NAME", callback=lambda value: _one_of(value, method_names(task)), help=help)


def flag(name: str) -> str:
    """How the command spells the name of a query's option."""
    return "--" + name.replace("_", "-")


def query_option(name: str, declared: Declared | None = None, only: Sequence[str] = ()) -> Any:
    """The typer option for one of a query's options.

    Args:
        declared: How a search declares it. By default it is one of those that the searches share.
        only: The searches that take it, unless all do.
    """
    kind, _, option = declared or declared_options(VerdictOptions)[name]
    help = f"With --by {' or '.join(only)}: {option.help[0].lower()}{option.help[1:]}" if only else option.help
    if option.metavar == TIME:
        parser = partial(parse_time, least=option.least or 0, most=option.most or math.inf)
        return Option(flag(name), metavar=TIME, parser=parser, help=f"{help} Type 90, or 1:30.", show_default=False)
    if option.metavar == TEMPO_RANGE:
        return Option(metavar=TEMPO_RANGE, parser=_parse_tempo_range, envvar="SONGKIN_TEMPO_RANGE", help=help)
    flags = f"{flag(name)}/{flag('no_' + name)}" if kind == bool | None else flag(name)
    return Option(flags, min=option.least, max=option.most, metavar=option.metavar, help=help)


def with_options(function: Callable[..., Any], annotations: dict[str, Any]) -> Callable[..., Any]:
    """Spell out a query's options in the signature of a `function` that takes them as ``**options``.

    typer and FastAPI read that signature. The options, whose `annotations` are by name, follow the parameter `by`.
    """
    declared = declared_options()
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is not parameter.VAR_KEYWORD and parameter.name not in annotations:
            parameters.append(parameter)
        if parameter.name == "by":
            for name, annotation in annotations.items():
                parameters.append(parameter.replace(name=name, default=declared[name].default, annotation=annotation))
    vars(function)["__signature__"] = inspect.Signature(parameters)
    return function


def not_both(shortlist: int | None, exhaustive: bool) -> None:
    """Refuse a shortlist for a search that is to have none."""
    if shortlist and exhaustive:
        raise BadParameter("give --shortlist or --exhaustive, not both")


#: A `TempoRange`. With the types of its two items, typer would expect two arguments.
TempoRangeOption = Annotated[tuple | None, query_option("tempo_range")]
StreamOption = Annotated[int | None, query_option("stream")]
ShortlistOption = Annotated[int | None, query_option("shortlist")]
ExhaustiveOption = Annotated[bool, query_option("exhaustive")]
MinProbabilityOption = Annotated[float, query_option("min_probability")]
FormatOption = Annotated[Format, Option(help="How to print the results.")]
TrackFormatOption = Annotated[TrackFormat, Option(help="How to print the results. m3u is a playlist.")]
CatalogueOption = Annotated[
    Path | None, Option(metavar="DIR", help="The catalogue's folder. Default: SONGKIN_CATALOGUE, or your data folder.")
]
JobsOption = Annotated[int | None, Option(min=1, max=1024, metavar="N", help="Processes to use. Default: all cores.")]
SchedulerOption = Annotated[str | None, Option(metavar="ADDRESS", help="Do the work on this Dask scheduler's workers.")]
LyricsModelOption = Annotated[
    str | None, Option(metavar="NAME", help="Transcribe with this Whisper model: a name on Hugging Face, or a folder.")
]
ForceOption = Annotated[bool, Option("--force", help="Replace output files that exist.")]
MethodOption = Annotated[str | None, choice(method_names(), "songkin's own method, or a published one.")]
CoverMethodOption = Annotated[str, _method_for("cover", "chang")]
RhythmMethodOption = Annotated[str, _method_for("rhythm", "marchand")]
AnalysisMethodOption = Annotated[str, choice(ANALYSIS_METHODS, "songkin's own method, or a published one.")]
TimingMethodOption = Annotated[str, choice(TIMING_METHODS, "songkin's own method, or a published one.")]
