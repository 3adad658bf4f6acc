"""The `songkin` command: its verbs, and how it ends."""

import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from ..engine.errors import SongkinError
from . import wildcards
from .help import Verb
from .output import say
from .verbs import (
    analyze,
    check,
    compare,
    demo,
    evaluate,
    evaluate_analysis,
    export,
    genre,
    groups,
    index,
    listing,
    query,
    rebuild,
    remix,
    remove,
    review,
    scan,
    serve,
    sparse,
    split,
    stats,
)

_SETTINGS: dict[str, Any] = {"no_args_is_help": True, "rich_markup_mode": None}
app = typer.Typer(pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}, **_SETTINGS)
#: The verbs in the order of ``--help``. Each is a function whose arguments are its options.
_VERBS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "index": index.index,
    "query": query.heading,
    "compare": compare.compare,
    "groups": groups.groups,
    "scan": scan.scan,
    "serve": serve.serve,
    "list": listing.list_tracks,
    "stats": stats.stats,
    "remove": remove.remove,
    "check": check.check,
    "rebuild": rebuild.rebuild,
    "export": export.export,
    "split": split.split,
    "analyze": analyze.analyze,
}
#: The verbs that take a second word: their help, and a function for each such word.
_VERB_GROUPS: dict[str, tuple[str, dict[str, Callable[..., None]]]] = {
    "review": (
        "List undecided matches, and confirm or reject them.",
        {
            "pending": review.pending,
            "confirm": review.confirm,
            "reject": review.reject,
            "undo": review.undo,
            "list": review.list_decisions,
            "import": review.import_decisions,
        },
    ),
    "evaluate": (
        "Measure songkin on a labelled data set.",
        {
            "covers": evaluate.covers,
            "melody": evaluate.melody,
            "rhythm": evaluate.rhythm,
            "beats": evaluate_analysis.beats,
            "tempo": evaluate_analysis.tempo,
            "onsets": evaluate_analysis.onsets,
            "chords": evaluate_analysis.chords,
            "key": evaluate_analysis.key,
            "genre": evaluate_analysis.genre,
        },
    ),
    "genre": ("Learn genres from your own music, and apply them.", {"train": genre.train, "predict": genre.predict}),
    "sparse": (
        "Write and read .8mdct files, whose bitrate can be cut later.",
        {"encode": sparse.encode, "decode": sparse.decode},
    ),
    "remix": (
        "Rearrange or rebuild music from its notes and strokes.",
        {"scramble": remix.scramble, "reverse": remix.reverse, "compact": remix.compact, "cross": remix.cross},
    ),
}


def _add_verbs(parent: typer.Typer, verbs: dict[str, Callable[..., None]]) -> None:
    for name, verb in verbs.items():
        parent.command(name, cls=query.QueryVerb if verb is query.heading else Verb)(verb)


def _register_verbs() -> None:
    _add_verbs(app, _VERBS)
    for name, (help, verbs) in _VERB_GROUPS.items():
        group = typer.Typer(help=help, **_SETTINGS)
        _add_verbs(group, verbs)
        app.add_typer(group, name=name)


_register_verbs()


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("songkin", version("songkin"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Search your music by a recording, a hum, a line of lyrics or a groove. Try `songkin demo`."""


class _Notices(logging.Handler):
    """Prints each of the library's notices once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._said:
            self._said.add(record.getMessage())
            say(f"{'warning' if record.levelno >= logging.WARNING else 'songkin'}: {record.getMessage()}")


def run(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status: 0 done, 1 something failed, 2 wrong usage."""
    logger, notices = logging.getLogger("songkin"), _Notices()
    logger.addHandler(notices)
    logger.setLevel(logging.INFO)
    try:
        try:
            app(arguments, prog_name="songkin", windows_expand_args=False)
        finally:
            sys.stdout.flush()
    except SystemExit as ended:
        return int(ended.code or 0)
    except BrokenPipeError:  # The reader has seen enough. Python must not flush again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except SongkinError as error:
        say(f"error: {error}")
    except OSError as error:
        say(f"error: {error.filename or 'output'}: {error.strerror or error}; check the path and the free space")
    except MemoryError:
        say("error: out of memory; close other programs, or use fewer --jobs")
    finally:
        logger.removeHandler(notices)
    return 1


def main() -> None:
    """The entry point."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are small; its threads would only spin.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A file or a pipe gets UTF-8 on every system. A terminal gets what it can show.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    gc.set_threshold(600_000)  # Importing numba makes many objects and no garbage.
    status = run(wildcards.expand(sys.argv[1:]) if sys.platform == "win32" else None)
    gc.freeze()  # Nor is there anything to gain from collecting them at exit.
    sys.exit(status)
