"""How matches are shown, for `query`, `scan` and the demo."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from pathlib import PurePath
from typing import Any

from ..engine.settings import POSSIBLE_PROBABILITY
from ..index.tracklists import UNMATCHED, playlist
from .options import TrackFormat
from .output import Row, as_csv, clock, plain, print_json, print_table, printable

_TRACK = ["query", "rank", "id", "path", "title", "artist", "score"]
_COVER = [
    *_TRACK,
    "is_match",
    "verdict",
    "transposition",
    "tempo_ratio",
    "query_start",
    "query_end",
    "match_start",
    "match_end",
    "probability",
    "matching_seconds",
    "agrees_in",
    "reason",
]
_RHYTHM = [*_TRACK, "tempo", "pulse", "chance"]
_RIGHT = ("#", "score", "prob.", "key", "bpm")


def span(start: float, end: float) -> str:
    """A passage, as two clock times."""
    return f"{clock(start)}-{clock(end)}"


def key_shift(semitones: int) -> str:
    """A transposition with its sign."""
    return f"{semitones:+d}" if semitones else "0"


def percentage(probability: float | None) -> str | None:
    """A probability for a table."""
    if probability is None:
        return None
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def one_in(chance: float | None) -> str | None:
    """How unusual a likeness is. Our data cannot vouch for odds beyond a thousand."""
    if chance is None:
        return None
    return "<1 in 1000" if chance < 0.001 else f"1 in {float(f'{1 / chance:.2g}'):.0f}" if chance < 0.5 else "common"


def _is_near_miss(match: Any) -> bool:
    return match.is_match is False and match.probability >= POSSIBLE_PROBABILITY


def shown_verdict(match: Any) -> str:
    """A match's verdict, with a near miss marked as such. A user's decision takes its place."""
    if decision := getattr(match, "decision", None):
        return str(decision)
    return "possible" if _is_near_miss(match) else str(match.verdict)


def telling_ends(paths: Sequence[str]) -> list[str]:
    """Each file's name, with as many of its folders as tell it from the other `paths`."""
    parts = {path: PurePath(path).parts for path in paths}
    counts = Counter(own[first:] for own in parts.values() for first in range(len(own)))
    ends = {path: [own[first:] for first in reversed(range(len(own)))] for path, own in parts.items()}
    return [str(PurePath(*next((end for end in ends[path] if counts[end] == 1), parts[path]))) for path in paths]


def _lines(matches: Sequence[Any], by: str) -> list[Row]:
    files = telling_ends([match.path for match in matches])
    return [_line(match, by, file) for match, file in zip(matches, files, strict=True)]


def _line(match: Any, by: str, file: str) -> Row:
    track = {"#": match.rank, "title": match.title, "artist": match.artist}
    if by == "rhythm":
        return track | {
            "score": f"{match.score:.3f}",
            "chance": one_in(match.chance),
            "bpm": f"{match.tempo:.0f}",
            "pulse": f"{match.pulse:.2f}",
            "id": match.id,
            "file": file,
        }
    return track | {
        "score": f"{match.score:.1f}",
        "verdict": shown_verdict(match),
        "prob.": percentage(match.probability),
        "key": key_shift(match.transposition),
        "tempo": f"x{match.tempo_ratio:.2f}",
        "in query": span(match.query_start, match.query_end),
        "in match": span(match.match_start, match.match_end),
        "id": match.id,
        "why": match.reason,
        "file": file,
    }


def _remarks(result: Any, by: str) -> list[str]:
    lines = [f"Query: {result.query}" + (f" ({result.tempo:.0f} bpm)" if by == "rhythm" and result.tempo else "")]
    if result.itself:
        lines.append(f"It is in the catalogue as {result.itself.id}, which is left out.")
    shown = {match.id for match in result.matches}
    for decision in getattr(result, "decisions", ()):
        if decision.decision == "confirmed" and decision.second not in shown:
            lines.append(f"You have confirmed that it is the same song as {decision.second_title} ({decision.second}).")
    if result.note == "no pulse":
        lines.append("No pulse: the query has no steady beat, so there is no rhythm to search for.")
    elif result.note and any(map(_is_near_miss, result.matches)):
        lines.append("No match, but a possible one is worth a listen:")
    elif result.note:
        lines.append("No match. The nearest tracks are no nearer than chance:" if result.matches else "No match.")
    return lines


def _csv_rows(result: Any) -> list[Row]:
    """A query with no track to show still has a row, for its note."""
    return [{"query": result.query, "note": result.note} | plain(match) for match in result.matches or [{}]]


def results_as_file(results: Sequence[Any], format: str, by: str = "cover") -> str:
    """The answers to some queries as CSV, or as a playlist of the tracks that match and are not rejected."""
    if format == TrackFormat.m3u:
        return playlist(match for result in results for match in result.matches if by == "rhythm" or match.is_accepted)
    columns = [*_RHYTHM, "note"] if by == "rhythm" else [*_COVER, "note", "decision"]
    return as_csv(chain.from_iterable(map(_csv_rows, results)), columns)


def print_results(results: Sequence[Any], format: str, by: str = "cover") -> None:
    """The answers to some queries."""
    if format == TrackFormat.json:
        print_json(results)
    elif format in (TrackFormat.csv, TrackFormat.m3u):
        print(results_as_file(results, format, by), end="")
    else:
        for n, result in enumerate(results):
            if n:
                print()
            for line in _remarks(result, by):
                print(printable(line))
            print_table(_lines(result.matches, by), right=_RIGHT)


def print_scan(result: Any) -> None:
    """A recording's songs, and the stretches between them, as one table."""
    print(printable(f"Recording: {result.query}"))
    if not result.matches:
        print("No match: none of the catalogue's songs was found in it.")
        return
    lines = list(zip((match.query_start for match in result.matches), _lines(result.matches, "cover"), strict=True))
    blank = dict.fromkeys(lines[0][1])
    lines += [(start, blank | {"title": UNMATCHED, "in query": span(start, end)}) for start, end in result.unmatched]
    in_order = (line for _, line in sorted(lines, key=lambda line: line[0]))
    print_table(({"time": line["in query"]} | _without(line, "in query") for line in in_order), right=_RIGHT)


def _without(line: Row, name: str) -> dict[str, Any]:
    return {key: value for key, value in line.items() if key != name}
