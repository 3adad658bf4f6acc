"""`songkin review` and its second words."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer
from typer import Argument, BadParameter, Option

from ... import index
from ..options import CatalogueOption, FormatOption, SchedulerOption, parse_time
from ..output import progress_bar, say, show


def _with_consent(decide: Callable[..., "list[index.Decision]"], decision: str) -> "list[index.Decision]":
    """Call `decide`, once the person at the terminal has agreed to each decision that it overturns or contradicts."""
    seen: list[str] = []
    while True:
        try:
            return decide(seen=seen)
        except index.DecisionConflictError as conflict:
            seen += [other.state for other in conflict.decisions]
            # To repeat a decision needs no consent.
            affected = [other for other in conflict.decisions if not conflict.is_changed or other.decision != decision]
            for other in affected:
                say(f"This {'replaces' if conflict.is_changed else 'contradicts'} the decision about {other}")
            if affected:
                typer.confirm("Go on?", err=True, abort=True)


def _deciding_verb(name: str, decision: str | None, help: str) -> Callable[..., None]:
    """Make the verb that records a `decision`, or that takes the last one back if that is None."""

    def verb(
        first: Annotated[
            str, Argument(metavar="A", help="A track's id, or a file, which need not be in the catalogue.")
        ],
        others: Annotated[
            list[str], Argument(metavar="B", help="Another id or file. Name several to pair A with each.")
        ],
        note: Annotated[
            str | None, Option(metavar="TEXT", help="For confirm and reject: a note, in place of any earlier one.")
        ] = None,
        by: Annotated[
            str | None, Option(metavar="NAME", envvar="SONGKIN_REVIEWER", help="Your name, for the record.")
        ] = None,
        at: Annotated[
            float | None,
            Option(
                metavar="TIME",
                parser=parse_time,
                help="Decide only the row of a scan of A that covers this time, as 12:30.",
            ),
        ] = None,
        catalogue: CatalogueOption = None,
        format: FormatOption = "table",
    ) -> None:
        from ..results import print_decisions

        if at is not None and len(others) > 1:
            raise BadParameter("--at is for one row of a scan; name one track")
        if note is not None and not decision:
            raise BadParameter("--note is for confirm and reject")
        pairs = [(first, other) for other in others]
        decide = partial(index.Catalogue(catalogue).decide_all, pairs, decision, note=note, by=by, at=at)
        can_ask = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
        made = _with_consent(decide, decision) if decision and can_ask else decide()
        print_decisions(made, format, "Nothing is decided about them now.")

    verb.__name__ = name
    verb.__doc__ = help
    return verb


confirm = _deciding_verb("confirm", "confirmed", "Record that A and B are the same song.")
reject = _deciding_verb("reject", "rejected", "Record that A and B are different songs.")
undo = _deciding_verb("undo", None, "Take back the last decision about A and B. The one before it holds again.")


def pending(
    limit: Annotated[int | None, Option(min=0, metavar="N", help="List only the first N pairs.")] = None,
    possible: Annotated[bool, Option("--possible", help="List only the doubtful pairs: the possible matches.")] = False,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """List the undecided matches, the most useful first.

    If the tracks have changed since `songkin groups` last ran, this does that work first.
    """
    from ..results import print_queue

    with index.Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Grouping") as progress:
        queue = opened.pending(limit=limit, possible_only=possible, progress=progress)
    print_queue(queue, format)


def list_decisions(
    about: Annotated[str | None, Argument(metavar="TRACK", help="List only those about this id or file.")] = None,
    undone: Annotated[bool, Option("--undone", help="Also list the decisions that were undone.")] = False,
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """List the decisions. Export them with --format csv or json."""
    from ..results import print_decisions

    print_decisions(index.Catalogue(catalogue).decisions(about, undone=undone), format, "Nothing has been decided yet.")


def import_decisions(
    file: Annotated[str, Argument(metavar="FILE", help="A CSV file with the columns first, second and decision.")],
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """Add the decisions in a CSV file.

    Give it the CSV output of `review list`, or that of `review pending` with its last column filled in.
    """
    count = len(index.Catalogue(catalogue).import_decisions(file))
    show(format, {"imported": count}, {"Decisions:": f"{count} imported"})
