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
from ..storage.shards import Shards
from .decisions import Review, check_lengths, named_party

#: People also write the command's verbs in a table.
_VERBS = {"confirm": CONFIRMED, "reject": REJECTED}


def _time(text: str) -> str:
    """An ISO 8601 time in its stored form: in UTC, to the second. A time with no zone is taken to be in UTC."""
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC).isoformat(timespec="seconds")
    except (ValueError, OverflowError):
        raise SongkinError(f"{text!r} is no time; write it as 2030-12-31T23:59:00, or leave it empty") from None


def _step(cells: Mapping[str, str | None]) -> PastDecision:
    """The step that a row of the table holds, or an entry of its history."""
    decision, by, time, note = (as_text(cells.get(name) or "") for name in ("decision", "by", "time", "note"))
    meant = _VERBS.get(decision.lower(), decision.lower())
    if meant not in (CONFIRMED, REJECTED, TAKEN_BACK, UNDONE):
        raise SongkinError(f"{decision!r} is no decision; write {CONFIRMED} or {REJECTED}, or leave it empty")
    check_lengths(note, by)
    return PastDecision(meant, by or None, time and _time(time), note or None)


def _history(cell: str) -> tuple[PastDecision, ...]:
    """The earlier steps of a pair, from the JSON in its ``history`` column."""
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        steps = tuple(map(_step, json.loads(cell or "[]")))
        if all(step.time for step in steps):
            return steps
    raise SongkinError("its history is not as `review list` wrote it; export it again, or leave it empty")


def _party(shards: Shards, cells: Mapping[str, str], side: str) -> Party:
    """The "first" or the "second" side of a row: the track with its id, or else the file at its path.

    Failing that, it may be what was no track when the table was written: an outside file, or a removed track.
    """
    name, title, artist, path = (as_text(cells.get(side + part, "")) for part in ("", "title", "artist", "path"))
    with suppress(SongkinError):
        return named_party(shards, name)
    if os.path.isfile(cells.get(f"{side}path", "")):
        return named_party(shards, cells[f"{side}path"])
    if FILE_MARK.fullmatch(name):
        return Party(name, title or name, artist or None, (name,))
    if name and title and not path and f"{side}path" in cells:
        return Party(name, title, artist or None, (f"id:{name}",))
    raise SongkinError(f"no track has the id {name!r}; index the tracks first, from `songkin list --format csv`")


def import_decisions(review: Review, path: Path) -> list[Decision]:
    """Add the decisions in a table. A row with no decision is skipped, and one with no time is decided now.

    Whoever filled in a copy of the queue saw its pairs undecided, so such a table may overturn no decision.

    Raises:
        SongkinError: The table cannot be read, or one of its rows cannot be used.
    """
    rows = []
    is_queue = False
    for line, escaped in read_rows(path, ("first", "second", "decision")):
        cells = {name: from_cell(cell) for name, cell in escaped.items()}
        is_queue = "verdict" in cells and "time" not in cells
        if not cells["decision"]:
            continue
        try:
            step = _step(cells)
            first = _party(review.shards, cells, "first")
            second = _party(review.shards, cells, "second")
            if first.name == second.name:
                raise SongkinError("both sides are one track; name two")
            decision = UNDONE if step.decision == TAKEN_BACK else step.decision
            history = _history(escaped.get("history", ""))
            rows.append(DecisionRow(decision, step.note, step.time, first, second, step.by, history))
        except SongkinError as error:
            raise SongkinError(f"{path}, line {line}: {error}. Nothing was imported") from None
    return review.merge(rows, may_overturn=not is_queue)
