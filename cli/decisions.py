"""What decisions and the review queue show, in a table, in JSON and in CSV."""

from collections.abc import Sequence
from pathlib import PurePath

from ..index import Decision, PendingPair, ReviewQueue
from .matches import marked, probability_cell, span
from .options import Format
from .output import columns_of, show_all
from .tables import Row, print_remark


def _side_cell(title: str, artist: str | None, path: str | None, file_status: str | None) -> str:
    """One side of a pair. An untagged file's own name may be only a number, so it comes with its folder."""
    if artist:
        title += f" - {artist}"
    elif path and (file := PurePath(path)).stem == title:
        title = str(PurePath(file.parent.name, file.name))
    return marked(title, file_status)


def _name_cells(pair: Decision | PendingPair) -> Row:
    return {
        "A": _side_cell(pair.first_title, pair.first_artist, pair.first_path, pair.first_file_status),
        "B": _side_cell(pair.second_title, pair.second_artist, pair.second_path, pair.second_file_status),
    }


def _decision_row(decision: Decision) -> Row:
    earlier = [f"{step.decision} by {step.by}" if step.by else step.decision for step in reversed(decision.history)]
    return {
        "decision": decision.decision,
        **_name_cells(decision),
        "date": decision.time.partition("T")[0],
        "by": decision.by,
        "id of A": decision.first,
        "id of B": decision.second,
        "note": decision.note,
        "before": ", ".join(earlier),
    }


def print_decisions(decisions: Sequence[Decision], format: Format, if_empty: str) -> None:
    """Print some decisions. The CSV is what `review import` reads."""
    spare = ("before", "note", "id of A,id of B", "by", "date")
    show_all(format, decisions, columns_of(Decision), map(_decision_row, decisions), spare=spare, if_empty=if_empty)


def _pending_row(pair: PendingPair) -> Row:
    return {
        "verdict": pair.verdict,
        "prob.": probability_cell(pair.probability, pair.family_probability),
        **_name_cells(pair),
        "in A": span(pair.first_start, pair.first_end),
        "in B": span(pair.second_start, pair.second_end),
        "id of A": pair.first,
        "id of B": pair.second,
        "differ in": ", ".join(pair.conflicts),
    }


def print_queue(queue: ReviewQueue, format: Format) -> None:
    """Print the pairs that need a decision. The CSV has an empty last column, for someone to fill in."""
    if format == "table":
        print_remark(f"{queue.left:,} left to decide." if queue.left else "Nothing is left to decide.")
    spare = ("in A,in B", "differ in", "id of A,id of B", "prob.")
    show_all(format, queue.pairs, [*columns_of(PendingPair), "decision"], map(_pending_row, queue.pairs), spare=spare)
