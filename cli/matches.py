"""How matches are shown, for `query`, `scan` and the demo."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

from ..index.search import DEFAULT_SEARCH, Search, get_search
from ..index.tracklists import UNMATCHED, left_out, playlist
from .options import TrackFormat
from .output import Detail, Row, as_csv, clock, plain, print_json, print_remark, print_table, with_field_columns

_TRACK = ["query", "rank", "id", "path", "title", "artist", "score"]
_RIGHT = ("#", "score", "prob.", "bpm", "at")
#: The order in which columns leave a narrow terminal; see `print_table`.
_COVER_SPARE = ("file", "why", "score", "in query,in match", "key,tempo", "id", "prob.", "artist")
_SCAN_SPARE = ("file", "why", "score", "in track", "the track is", "#", "id", "prob.", "artist", "verdict")


def span(start: float, end: float) -> str:
    """A passage, as two clock times."""
    return f"{clock(start)}-{clock(end)}"


def key_shift(semitones: int) -> str:
    """A transposition with its sign."""
    return f"{semitones:+d}" if semitones else "0"


def _key_change(semitones: int, unit: str = " semitone") -> str | None:
    """A transposition in words, such as ``3 semitones lower``; None for the same key."""
    plural = "s" if unit and abs(semitones) > 1 else ""
    return f"{abs(semitones)}{unit}{plural} {'higher' if semitones > 0 else 'lower'}" if semitones else None


def _tempo_change(ratio: float) -> str | None:
    """A tempo ratio in words, such as ``4% faster``; None for the same tempo."""
    percent = round(100 * (ratio - 1))
    return f"{abs(percent)}% {'faster' if percent > 0 else 'slower'}" if percent else None


def key_and_tempo(semitones: int, tempo_ratio: float) -> str:
    """A change of key and tempo in words, such as ``3 semitones lower and 13% slower``; empty if there is none."""
    return " and ".join(filter(None, (_key_change(semitones), _tempo_change(tempo_ratio))))


def id_cell(id: str, label: str = "id") -> Detail:
    """A track's id for a table. It is never cut short or left out, because other verbs take it."""
    return Detail(id, f"{label} {id}")


def percentage(probability: float | None) -> str | None:
    """A probability for a table."""
    if probability is None:
        return None
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def probability_cell(own: float | None, with_family: float | None, decision: str | None = None) -> str | None:
    """A pair's `own` probability, and apart from that what its family or a `decision` adds."""
    parts = percentage(own), f"family {percentage(with_family)}" if with_family else None, decision
    return ", ".join(filter(None, parts)) or None


def marked(title: str, file_status: str | None) -> str:
    """A track's `title`, after a mark if its file is missing or offline. A narrow terminal cuts only the end."""
    return title if file_status in (None, "present") else f"[{file_status}] {title}"


def _is_possible(match: Any) -> bool:
    return bool(match.verdict == "possible")


def telling_ends(paths: Sequence[str]) -> list[str]:
    """Each file's name, with as many of its folders as tell it from the other `paths`."""
    parts = {path: PurePath(path).parts for path in paths}
    counts = Counter(own[first:] for own in parts.values() for first in range(len(own)))
    ends = {path: [own[first:] for first in reversed(range(len(own)))] for path, own in parts.items()}
    return [str(PurePath(*next((end for end in ends[path] if counts[end] == 1), parts[path]))) for path in paths]


def _files(matches: Sequence[Any]) -> Iterator[tuple[Any, str]]:
    return zip(matches, telling_ends([match.path for match in matches]), strict=True)


def _track_cells(match: Any) -> dict[str, Any]:
    return {
        "#": match.rank,
        "title": marked(match.title, match.file_status),
        "artist": Detail(match.artist, match.artist),
    }


def _verdict_cells(match: Any) -> dict[str, Any]:
    verdict = getattr(match, "decision", None) or match.verdict
    probability = probability_cell(match.probability, getattr(match, "family_probability", None))
    return {"score": f"{match.score:.1f}", "verdict": Detail(verdict, verdict), "prob.": probability}


def _plain_line(search: Search, match: Any, file: str) -> Row:
    """The row of a match that has no verdict."""
    cells: dict[str, Any] = {
        header: clock(cell) if isinstance(cell, float) else cell for header, cell in search.cells(match).items()
    }
    if line := cells.get("line"):
        cells["line"] = Detail(line, line)
    return _track_cells(match) | cells | {"id": id_cell(match.id), "file": file}


def only_words_agree(match: Any) -> bool:
    """Whether the music agrees no better than by chance, so that its key and tempo mean nothing."""
    return bool(getattr(match, "shared_words", None)) and not match.agrees_in


def _cover_line(match: Any, file: str) -> Row:
    """A judged match's row, with its key and tempo against the query's. They never move under a plain non-match."""

    def detail(in_column: str, under_row: str | None) -> Detail:
        return Detail(in_column, under_row if match.is_accepted or _is_possible(match) else None)

    differences = key_and_tempo(match.transposition, match.tempo_ratio)
    against_query = f"{differences} than the query" if differences else "same key and tempo"
    in_query, in_match = span(match.query_start, match.query_end), span(match.match_start, match.match_end)
    key = detail(_key_change(match.transposition, unit="") or "same", against_query)
    tempo = _tempo_change(match.tempo_ratio) or "same"
    return {
        **_track_cells(match),
        **_verdict_cells(match),
        **({"why": Detail(match.reason, match.reason)} if hasattr(match, "reason") else {}),
        "key": None if only_words_agree(match) else key,
        "tempo": None if only_words_agree(match) else tempo,
        "in query": detail(in_query, f"{in_query} in the query, {in_match} here"),
        "in match": in_match,
        "id": id_cell(match.id),
        "file": file,
    }


def _scan_line(match: Any, file: str) -> Row:
    """A play's table row, with the track's key and tempo against those of the play."""
    differences = key_and_tempo(match.transposition, match.tempo_ratio)
    against_play = f"the track is {differences} than this play" if differences else None
    in_track = span(match.match_start, match.match_end)
    return {
        "time": span(match.query_start, match.query_end),
        **_track_cells(match),
        **_verdict_cells(match),
        "why": Detail(match.reason, match.reason),
        "the track is": None if only_words_agree(match) else Detail(differences or "as played", against_play),
        "in track": Detail(in_track, f"{in_track} of the track"),
        "id": id_cell(match.id),
        "file": file,
    }


def _cover_remarks(result: Any) -> Iterator[str]:
    """What the rows of a query by cover or by melody come to. A user's decision counts for more than the verdict."""
    shown = {match.id for match in result.matches}
    decisions = getattr(result, "decisions", ())
    elsewhere = [one for one in decisions if one.decision == "confirmed" and one.second not in shown]
    for decision in elsewhere:
        yield f"You have confirmed that it is the same song as {decision.second_title} ({decision.second})."
    if any(match.is_accepted for match in result.matches):
        return
    none = "No other match" if elsewhere else "No match"
    if result.note == "possible match":
        yield "Only a possible match was found, which is worth a listen:"
    elif any(match.is_match is not False or _is_possible(match) for match in result.matches):
        yield f"{none}. You have rejected what the search found:"
    else:
        yield f"{none}. The nearest tracks are no nearer than chance:" if result.matches else f"{none}."


def _print_answer(result: Any, search: Search) -> None:
    """One query's remarks and its table."""
    from ..index.results import CoverResult, MelodyResult

    about = search.about_query(result)
    print_remark(f"{result.query} ({about})" if about else result.query, "Query: ")
    if result.itself:
        is_shown = any(match.id == result.itself.id for match in result.matches)
        print_remark(f"It is in the catalogue as {result.itself.id}{'' if is_shown else ', which is left out'}.")
    has_verdicts = isinstance(result, CoverResult) or (isinstance(result, MelodyResult) and bool(result.matches))
    for remark in _cover_remarks(result) if has_verdicts else filter(None, [search.remark(result)]):
        print_remark(remark)
    lines = (_cover_line(*shown) if has_verdicts else _plain_line(search, *shown) for shown in _files(result.matches))
    print_table(lines, right=_RIGHT, spare=_COVER_SPARE if has_verdicts else ("file", *search.spare))


def _as_playlist(matches: Sequence[Any]) -> str:
    """The `matches` that are accepted, and a comment on those that a listener might have expected too."""
    others = [match for match in matches if not getattr(match, "is_accepted", True)]
    kinds = Counter(getattr(match, "decision", None) or match.verdict for match in others)
    comments = (left_out(kinds[kind], f"{kind} match(es)") for kind in ("possible", "rejected"))
    return playlist(match for match in matches if getattr(match, "is_accepted", True)) + "".join(comments)


def results_as_file(results: Sequence[Any], format: str, by: str = DEFAULT_SEARCH) -> str:
    """The answers to some queries as CSV, or as a playlist of the tracks that match and are not rejected."""
    if format == TrackFormat.m3u:
        return _as_playlist([match for result in results for match in result.matches])
    # A query with no track to show still has a row, for its note.
    rows = ({"query": one.query, "note": one.note} | plain(match) for one in results for match in one.matches or [{}])
    return as_csv(
        *with_field_columns(rows, list(dict.fromkeys([*_TRACK, *get_search(by).columns, "note", "file_status"])))
    )


def print_results(results: Sequence[Any], format: str, by: str = DEFAULT_SEARCH) -> None:
    """Print the answers to some queries as tables, JSON, CSV or a playlist."""
    if format == TrackFormat.json:
        print_json(results)
    elif format in (TrackFormat.csv, TrackFormat.m3u):
        print(results_as_file(results, format, by), end="")
    else:
        for n, result in enumerate(results):
            if n:
                print()
            _print_answer(result, get_search(by))


def print_scan(result: Any) -> None:
    """A recording's songs, and the stretches between them, as one table."""
    print_remark(result.query, "Recording: ")
    if not result.matches:
        print_remark("No match: none of the catalogue's songs was found in it.")
        return
    lines = [(match.query_start, _scan_line(match, file)) for match, file in _files(result.matches)]
    blank = dict.fromkeys(lines[0][1])
    lines += [(start, blank | {"time": span(start, end), "title": UNMATCHED}) for start, end in result.unmatched]
    print_table((line for _, line in sorted(lines, key=lambda line: line[0])), right=_RIGHT, spare=_SCAN_SPARE)
