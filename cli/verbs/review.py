"""`songkin review`."""

import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import PurePath
from typing import Annotated, Any

import typer
from typer import Argument, BadParameter, Option

from ..matches import id_cell, marked, probability_cell, span
from ..options import CatalogueOption, Format, FormatOption, SchedulerOption
from ..output import Detail, plain, print_csv, print_json, print_remark, print_table, progress_bar, say, show
from ..sources import seconds

_First = Annotated[str, Argument(metavar="A", help="A track's id, or a file, which need not be in the catalogue.")]
_Others = Annotated[list[str], Argument(metavar="B", help="Another; or several, such as the rest of a family.")]
_Note = Annotated[str | None, Option(metavar="TEXT", help="Keep this with the decision, in place of an earlier note.")]
_By = Annotated[str | None, Option(metavar="NAME", envvar="SONGKIN_REVIEWER", help="Keep your name with it.")]
_At = Annotated[
    float | None, Option(metavar="TIME", parser=seconds, help="For one row of a scan of the file A: a time within it.")
]
_IDS = "id of A,id of B"


def _named(title: str, artist: str | None, path: str | None) -> str:
    """One side of a pair. An untagged file's own name may be only a number, so it comes with its folder."""
    if path and not artist and (file := PurePath(path)).stem == title:
        return str(PurePath(file.parent.name, file.name))
    return f"{title} - {artist}" if artist else title


def _sides(pair: Any) -> dict[str, str]:
    return {
        "A": marked(_named(pair.first_title, pair.first_artist, pair.first_path), pair.first_file_status),
        "B": marked(_named(pair.second_title, pair.second_artist, pair.second_path), pair.second_file_status),
    }


def _replaced(decision: Any) -> Detail:
    """The other steps of a decision's history, the latest first."""
    steps = [f"{past.decision} by {past.by}" if past.by else past.decision for past in reversed(decision.history)]
    return Detail(", ".join(steps), f"before: {', '.join(steps)}" if steps else None)


def _print(decisions: list[Any], format: Format, otherwise: str) -> None:
    from ...index import Decision

    if format is Format.json:
        print_json(decisions)
    elif format is Format.csv:
        print_csv(map(plain, decisions), [field.name for field in fields(Decision)])
    elif decisions:
        has_names, has_history = (any(getattr(one, name) for one in decisions) for name in ("by", "history"))
        rows = (
            {
                "decision": one.decision,
                **_sides(one),
                "date": one.time.partition("T")[0],
                **({"by": Detail(one.by, one.by and f"by {one.by}")} if has_names else {}),
                "id of A": id_cell(one.first, "A is"),
                "id of B": id_cell(one.second, "B is"),
                "note": Detail(one.note, one.note),
                **({"before": _replaced(one)} if has_history else {}),
            }
            for one in decisions
        )
        print_table(rows, spare=("before", "note", _IDS, "by", "date"))
    else:
        print_remark(otherwise)


def _with_consent(decide: Callable[..., list[Any]], decision: str) -> list[Any]:
    """Decide, once the person at the terminal has agreed to each decision that this overturns or contradicts."""
    from ...index import DecisionConflictError

    seen: list[str] = []
    while True:
        try:
            return decide(seen=seen)
        except DecisionConflictError as conflict:
            seen += [one.state for one in conflict.decisions]
            others = [one for one in conflict.decisions if not conflict.is_changed or one.decision != decision]
            for other in others:
                say(f"This {'replaces' if conflict.is_changed else 'contradicts'} the decision about {other}")
            if others and not typer.confirm("Go on?", err=True):
                raise typer.Exit(1) from None


def _decide(
    first: str, others: list[str], decision: str | None, catalogue: Any, format: Format, at: float | None, **more: Any
) -> None:
    from ...index import Catalogue

    if at is not None and len(others) > 1:
        raise BadParameter("--at is for one row of a scan; name one track")
    opened = Catalogue(catalogue)

    def decide(seen: list[str] | None = None) -> list[Any]:
        if at is None:
            return opened.decide_all([(first, other) for other in others], decision, seen=seen, **more)
        return list(filter(None, [opened.decide(first, others[0], decision, at=at, seen=seen, **more)]))

    can_ask = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
    _print(
        _with_consent(decide, decision) if decision and can_ask else decide(),
        format,
        "Nothing is decided about them now.",
    )


def confirm(
    first: _First,
    others: _Others,
    note: _Note = None,
    by: _By = None,
    at: _At = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Record that A and B are the same song."""
    _decide(first, others, "confirmed", catalogue, format, note=note, by=by, at=at)


def reject(
    first: _First,
    others: _Others,
    note: _Note = None,
    by: _By = None,
    at: _At = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Record that A and B are different songs."""
    _decide(first, others, "rejected", catalogue, format, note=note, by=by, at=at)


def undo(
    first: _First,
    others: _Others,
    by: _By = None,
    at: _At = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Take back the last decision about A and B. The one before it holds again."""
    _decide(first, others, None, catalogue, format, by=by, at=at)


def list_decisions(
    about: Annotated[str | None, Argument(metavar="TRACK", help="Only those about this id or file.")] = None,
    undone: Annotated[bool, Option("--undone", help="Also list the decisions that were undone.")] = False,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """List the decisions. Export them with --format csv or json."""
    from ...index import Catalogue

    _print(Catalogue(catalogue).decisions(about, undone=undone), format, "Nothing has been decided yet.")


def import_decisions(
    file: Annotated[str, Argument(metavar="FILE", help="A CSV with the columns first, second and decision.")],
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Add the decisions in a CSV file.

    That is the output of `review list`, or that of `review pending` with its last column filled in.
    """
    from ...index import Catalogue

    made = Catalogue(catalogue).import_decisions(file)
    show(format, {"imported": len(made)}, {"Decisions:": f"{len(made)} imported"})


def _pending_line(pair: Any, *, has_conflicts: bool) -> dict[str, Any]:
    differences = ", ".join(pair.conflicts)
    in_first, in_second = span(pair.first_start, pair.first_end), span(pair.second_start, pair.second_end)
    return {
        "verdict": pair.verdict,
        "prob.": probability_cell(pair.probability, pair.family_probability),
        **_sides(pair),
        "in A": in_first,
        "in B": in_second,
        "id of A": id_cell(pair.first, "A is"),
        "id of B": id_cell(pair.second, "B is"),
        **(
            {"differ in": Detail(differences, differences and f"they differ in {differences}")} if has_conflicts else {}
        ),
    }


def pending(
    limit: Annotated[int | None, Option(min=0, metavar="N", help="Give only the first N pairs.")] = None,
    possible: Annotated[bool, Option("--possible", help="Give only the possible matches.")] = False,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """List the undecided matches, the most useful first.

    After the tracks have changed, this first does the work of `groups`.
    """
    from ...index import Catalogue, PendingPair

    with Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Grouping") as progress:
        queue = opened.pending(limit=limit, possible_only=possible, progress=progress)
    if format is Format.json:
        print_json(queue.pairs)
    elif format is Format.csv:
        print_csv(map(plain, queue.pairs), [*(field.name for field in fields(PendingPair)), "decision"])
    else:
        print_remark(f"{queue.left:,} left to decide." if queue.left else "Nothing is left to decide.")
        has_conflicts = any(pair.conflicts for pair in queue.pairs)
        lines = (_pending_line(pair, has_conflicts=has_conflicts) for pair in queue.pairs)
        print_table(lines, right=("prob.",), spare=("in A,in B", "differ in", _IDS, "prob."))
