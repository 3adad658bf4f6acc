"""The `songkin` command: its verbs, its notices, and its exit status."""

import gc
import glob
import logging
import os
import sys
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Annotated

import typer

from ..engine.errors import SongkinError, logger
from .help import Verb
from .output import say
from .verbs import (
    analyze,
    catalogue,
    demo,
    evaluate,
    remix,
    review,
    search,
    serve,
    sparse,
)

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _add_verbs(parent: typer.Typer, *verbs: Callable[..., None]) -> None:
    """Add some verbs, in the order of ``--help``.

    Each is a function: its name up to any underscore is the verb, its arguments are the options, and its docstring
    is the help.
    """
    for verb in verbs:
        name = verb.__name__.partition("_")[0]
        parent.command(name, cls=search.QueryVerb if name == "query" else Verb)(verb)


def _add_group(name: str, help: str, *verbs: Callable[..., None]) -> None:
    """Add a verb that takes a second word."""
    group = typer.Typer(help=help, no_args_is_help=True)
    _add_verbs(group, *verbs)
    app.add_typer(group, name=name)


_add_verbs(
    app,
    demo.demo,
    catalogue.index_music,
    search.query_summary,
    search.compare,
    search.groups,
    search.scan,
    serve.serve,
    catalogue.list_tracks,
    catalogue.stats,
    catalogue.remove,
    catalogue.check,
    catalogue.rebuild,
    catalogue.export,
    catalogue.split,
    analyze.analyze,
)
_add_group(
    "review",
    "List undecided matches, and confirm or reject them.",
    review.pending,
    review.confirm,
    review.reject,
    review.undo,
    review.list_decisions,
    review.import_decisions,
)
_add_group(
    "evaluate",
    "Measure songkin on a labelled data set.",
    evaluate.covers,
    evaluate.melody,
    evaluate.rhythm,
    evaluate.beats,
    evaluate.tempo,
    evaluate.onsets,
    evaluate.chords,
    evaluate.key,
    evaluate.genre,
)
_add_group("genre", "Learn genres from your own music, and apply them.", analyze.train, analyze.predict)
_add_group("sparse", "Write and read .8mdct files, whose bitrate can be cut later.", sparse.encode, sparse.decode)
_add_group(
    "remix",
    "Rearrange or rebuild music from its notes and strokes.",
    remix.scramble,
    remix.reverse,
    remix.compact,
    remix.cross,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"songkin {version('songkin')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Search your music by a recording, a hum, a line of lyrics or a groove. Try `songkin demo`."""
    # Flush while typer is still in charge, because it ends quietly if the reader has closed the pipe.
    context.call_on_close(sys.stdout.flush)


class _Notices(logging.Handler):
    """Prints each of the library's notices once."""

    def __init__(self) -> None:
        super().__init__()
        self._say_once = cache(say)

    def emit(self, record: logging.LogRecord) -> None:
        self._say_once(f"{'warning' if record.levelno >= logging.WARNING else 'songkin'}: {record.getMessage()}")


def run(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status: 0 done, 1 something failed, 2 wrong usage, 130 Ctrl-C."""
    notices = _Notices()
    logger.addHandler(notices)
    logger.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="songkin")
    except SystemExit as ended:
        return int(ended.code or 0)
    except SongkinError as error:
        say(f"error: {error}")
    except OSError as error:
        say(f"error: {error.filename or 'output'}: {error.strerror or error}; check the path and the free space")
    except MemoryError:
        say("error: out of memory; close other programs, or use fewer --jobs")
    finally:
        logger.removeHandler(notices)
    return 1


def expand_wildcards(arguments: list[str]) -> list[str]:
    """`arguments` with each wildcard replaced by the files that it matches, if there are any.

    Windows' shells leave that to the program. typer can do it, but it treats every argument alike:
    ``--exclude "*live*"`` would become file names, and ``song [live].mp3`` would be read as a pattern.
    """
    expanded = []
    for previous, argument in pairwise(["", *arguments]):
        if previous == "--exclude" or argument.startswith("-") or os.path.lexists(argument):
            expanded.append(argument)
        else:
            pattern = os.path.expandvars(os.path.expanduser(argument))
            expanded += sorted(glob.glob(pattern, recursive=True)) or [pattern]
    return expanded


def main() -> None:
    """The entry point."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are small, so its threads would only spin.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A file or a pipe gets UTF-8 on every system. A terminal gets what it can show.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    gc.set_threshold(600_000)  # Importing numba makes many objects and no garbage.
    status = run(expand_wildcards(sys.argv[1:]) if sys.platform == "win32" else None)
    gc.freeze()  # Nor is there anything to gain from collecting them at exit.
    sys.exit(status)
