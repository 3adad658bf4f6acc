"""Reading decisions from a CSV file: the output of `review list`, or that of `review pending` with a decision added."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ...engine.errors import SongkinError
from ..escaping import from_cell
from ..ingest.lists.tables import read_rows
from ..results import CONFIRMED, REJECTED, TAKEN_BACK, UNDONE, Decision, PastDecision
from ..storage.decisions import FILE_MARK, DecisionRow, Party
from ..storage.paths import as_text
from .decisions import Review, checked

_SPELLINGS = {"confirm": CONFIRMED, "reject": REJECTED} | {
    word: word for word in (CONFIRMED, REJECTED, TAKEN_BACK, UNDONE)
}


def _time(text: str) -> str:
    """A time as it is stored. One with no zone is in UTC."""
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC).isoformat(timespec="seconds")
    except (ValueError, OverflowError):
        raise SongkinError(f"{text!r} is no time; write it as 2030-12-31T23:59:00, or leave it empty") from None


def _step(cells: Mapping[str, str | None]) -> PastDecision:
    decision, by, time, note = (as_text(cells.get(name) or "") for name in ("decision", "by", "time", "note"))
    if decision.lower() not in _SPELLINGS:
        raise SongkinError(f"{decision!r} is no decision; write {CONFIRMED} or {REJECTED}, or leave it empty")
    checked(note, by)
    return PastDecision(_SPELLINGS[decision.lower()], by or None, time and _time(time), note or None)


def _history(cell: str) -> tuple[PastDecision, ...]:
    try:
        steps = tuple(map(_step, json.loads(cell or "[]")))
    except (ValueError, TypeError, AttributeError, RecursionError):
        steps = None
    if steps is None or not all(step.time for step in steps):
        raise SongkinError("its history is not as `review list` wrote it; export it again, or leave it empty")
    return steps


def _party(review: Review, cells: Mapping[str, str], side: str) -> Party:
    """A track by its id or else by its path; or what was no track when the table was written."""
    name, title, artist, path = (as_text(cells.get(side + part, "")) for part in ("", "title", "artist", "path"))
    with suppress(SongkinError):
        return review.party(name)
    if os.path.isfile(cells.get(f"{side}path", "")):
        return review.party(cells[f"{side}path"])
    if FILE_MARK.fullmatch(name):
        return Party(name, title or name, artist or None, (name,))
    if name and title and not path and f"{side}path" in cells:
        return Party(name, title, artist or None, (f"id:{name}",))
    raise SongkinError(f"no track has the id {name!r}; index the tracks first, from `songkin list --format csv`")


def import_decisions(review: Review, path: Path) -> list[Decision]:
    """Add the decisions in a table. A row with none is passed over, and one with no time is decided now.

    Whoever has filled in a copy of the queue saw its pairs undecided, so such a table overturns nothing.

    Raises:
        SongkinError: The table cannot be read, or one of its rows cannot be used.
    """
    rows, is_queue = [], False
    for line, escaped in read_rows(path, ("first", "second", "decision")):
        cells = {name: from_cell(cell) for name, cell in escaped.items()}
        is_queue = "verdict" in cells and "time" not in cells
        if not cells["decision"]:
            continue
        try:
            step, sides = _step(cells), [_party(review, cells, side) for side in ("first", "second")]
            if sides[0].name == sides[1].name:
                raise SongkinError("both sides are one track; name two")
            decision = UNDONE if step.decision == TAKEN_BACK else step.decision
            history = _history(escaped.get("history", ""))
            rows.append(DecisionRow(decision, step.note, step.time, sides[0], sides[1], step.by, history))
        except SongkinError as error:
            raise SongkinError(f"{path}, line {line}: {error}. Nothing was imported") from None
    return review.merge(rows, may_overturn=not is_queue)
