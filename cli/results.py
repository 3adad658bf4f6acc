"""What each kind of result shows, in a table, in CSV and in a playlist, for the command and for the page.

The kinds are the matches of a query or a scan, groups, decisions and the review queue. A table's row is a mapping from
headers to cells, which ``tables.py`` lays out. This module loads numpy, so a verb imports it inside its function.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePath
from typing import Any

from ..engine.match.verdict import NO_MATCH, POSSIBLE
from ..index.m3u import left_out, playlist
from ..index.results import (
    CONFIRMED,
    PRESENT,
    REJECTED,
    CoverMatch,
    CoverResult,
    Decision,
    Group,
    MelodyResult,
    PendingPair,
    ReviewQueue,
    ScanResult,
)
from ..index.search import DEFAULT_SEARCH, Search, get_search
from ..index.tracklists import UNMATCHED
from .options import Format
from .output import as_csv, clock, columns_of, plain, print_json, show, show_all
from .tables import Detail, Row, print_remark, print_table, terminal_width

GROUP_COLUMNS = (
    *("group", "recording", "id", "title", "artist", "duration", "path", "codec", "bitrate", "size", "start"),
    *("linked_to", "probability", "contains", "conflicts", "verdict", "family_probability", "decision", "file_status"),
)
#: The CSV columns with which the matches of every search begin.
_FIRST_COLUMNS = ("query", "rank", "id", "path", "title", "artist", "score")
#: The order in which columns leave a narrow terminal; see `print_table`.
_QUERY_SPARE = ("file", "why", "score", "in query,in match", "key,tempo", "id", "prob.", "artist")
_SCAN_SPARE = ("file", "why", "score", "in track", "the track is", "#", "id", "prob.", "artist", "verdict")
_GROUP_SPARE = ("path", "codec,kbps,MB", "length", "id", "prob.", "artist")


def _span(start: float, end: float) -> str:
    """A passage, such as ``0:17-3:45``."""
    return f"{clock(start)}-{clock(end)}"


def _key_change(semitones: int, unit: str = " semitone") -> str | None:
    """A transposition in words, such as ``3 semitones lower``; None for the same key."""
    plural = "s" if unit and abs(semitones) > 1 else ""
    return f"{abs(semitones)}{unit}{plural} {'higher' if semitones > 0 else 'lower'}" if semitones else None


def _tempo_change(ratio: float) -> str | None:
    """A tempo ratio in words, such as ``4% faster``; None for the same tempo."""
    percent = round(100 * (ratio - 1))
    return f"{abs(percent)}% {'faster' if percent > 0 else 'slower'}" if percent else None


def key_and_tempo(semitones: int, tempo_ratio: float) -> str:
    """A change of key and tempo in words, such as ``3 semitones lower and 13% slower``; empty if there is none.

    It always describes the catalogue's track against the query. So a play that was sped up gives "slower".
    """
    return " and ".join(filter(None, (_key_change(semitones), _tempo_change(tempo_ratio))))


def _only_words_agree(match: Any) -> bool:
    """Whether the music agrees no better than by chance, so that the match's key and tempo mean nothing."""
    return bool(getattr(match, "shared_words", None)) and not match.agrees_in


def _percentage(probability: float) -> str:
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def _probability_cell(own: float | None, with_family: float | None, decision: str | None = None) -> str | None:
    """A pair's `own` probability, followed by what its family or a user's `decision` adds."""
    if own is None:
        return None
    parts = _percentage(own), f"family {_percentage(with_family)}" if with_family else None, decision
    return ", ".join(filter(None, parts))


def marked(title: str, file_status: str | None) -> str:
    """A track's title, with a mark if its file is missing or offline. The mark comes first, so that it is never cut."""
    return title if file_status in (None, PRESENT) else f"[{file_status}] {title}"


def distinct_ends(paths: Sequence[str]) -> list[str]:
    """Each file's name, with as many of its folders as it takes to tell it from the other `paths`."""

    def ends(path: str) -> list[str]:
        parts = PurePath(path).parts
        return [str(PurePath(*parts[first:])) for first in reversed(range(len(parts)))]

    counts = Counter(end for path in set(paths) for end in ends(path))
    return [next((end for end in ends(path) if counts[end] == 1), path) for path in paths]


# Matches


def _outcome(match: Any) -> str:
    """The user's decision about a match if there is one, and else the search's verdict."""
    return getattr(match, "decision", None) or match.verdict


def _match_rows(matches: Sequence[Any], cells: Callable[[Any], Row]) -> Iterator[dict[str, Any]]:
    """A row for each match: its names, the `cells` of its kind of search, and then its id and its file."""
    for match, file in zip(matches, distinct_ends([match.path for match in matches]), strict=True):
        title = marked(match.title, match.file_status)
        yield {"#": match.rank, "title": title, "artist": match.artist, **cells(match), "id": match.id, "file": file}


def _verdict_cells(match: Any) -> dict[str, Any]:
    """The cells that judge a match by cover or by melody."""
    probability = _probability_cell(match.probability, getattr(match, "family_probability", None))
    cells = {"score": f"{match.score:.1f}", "verdict": _outcome(match), "prob.": probability}
    return cells | {"why": match.reason} if isinstance(match, CoverMatch) else cells


def _query_cells(match: Any) -> Row:
    """The cells of a match by cover or by melody. A narrow terminal shows no key, tempo or times for a non-match."""
    is_likely = match.is_accepted or match.verdict == POSSIBLE
    in_query = _span(match.query_start, match.query_end)
    in_match = _span(match.match_start, match.match_end)
    changes = key_and_tempo(match.transposition, match.tempo_ratio)
    against_query = f"{changes} than the query" if changes else "same key and tempo"
    cells = _verdict_cells(match) | {
        "key": Detail(_key_change(match.transposition, unit="") or "same", against_query if is_likely else None),
        "tempo": _tempo_change(match.tempo_ratio) or "same",
        "in query": Detail(in_query, f"{in_query} in the query, {in_match} here" if is_likely else None),
        "in match": in_match,
    }
    return cells | {"key": None, "tempo": None} if _only_words_agree(match) else cells


def _scan_cells(match: CoverMatch) -> Row:
    """The cells of one play in a scan."""
    changes = key_and_tempo(match.transposition, match.tempo_ratio)
    against_play = Detail(changes, f"the track is {changes} than this play") if changes else "as played"
    return _verdict_cells(match) | {
        "the track is": None if _only_words_agree(match) else against_play,
        "in track": _span(match.match_start, match.match_end),
    }


def _print_verdict_remarks(result: Any) -> None:
    """Say what the rows of a query by cover or by melody come to. A user's decision counts for more than a verdict."""
    shown = {match.id for match in result.matches}
    no_match = "No match"
    for decision in getattr(result, "decisions", ()):
        if decision.decision == CONFIRMED and decision.second not in shown:
            print_remark(f"You have confirmed that it is the same song as {decision.second_title} ({decision.second}).")
            no_match = "No other match"
    if any(match.is_accepted for match in result.matches):
        return
    if POSSIBLE in map(_outcome, result.matches):
        print_remark("Only a possible match was found, which is worth a listen:")
    elif any(match.verdict != NO_MATCH for match in result.matches):
        print_remark(f"{no_match}. You have rejected what the search found:")
    else:
        print_remark(f"{no_match}. The nearest tracks are no nearer than chance:" if shown else f"{no_match}.")


def _print_answer(result: Any, search: Search) -> None:
    """Print one query's remarks and its table."""

    def search_cells(match: Any) -> Row:
        return {name: clock(cell) if isinstance(cell, float) else cell for name, cell in search.cells(match).items()}

    about = search.about_query(result)
    print_remark(f"{result.query} ({about})" if about else result.query, "Query: ")
    if result.itself:
        is_shown = any(match.id == result.itself.id for match in result.matches)
        print_remark(f"It is in the catalogue as {result.itself.id}{'' if is_shown else ', which is left out'}.")
    if isinstance(result, CoverResult) or (isinstance(result, MelodyResult) and result.matches):
        _print_verdict_remarks(result)
        print_table(_match_rows(result.matches, _query_cells), spare=_QUERY_SPARE)
    else:
        if remark := search.remark(result):
            print_remark(remark)
        print_table(_match_rows(result.matches, search_cells), spare=("file", *search.spare))


def results_as_file(results: Sequence[Any], format: str, by: str = DEFAULT_SEARCH) -> str:
    """The text of some answers in a format that other programs read: "csv" or "m3u"; or a scan's "cue" or "labels".

    A playlist has the tracks that match and are not rejected, and counts the possible and the rejected ones.
    """
    if format == "cue":
        return results[0].cue_sheet()
    if format == "labels":
        return results[0].labels()
    if format == "m3u":
        matches = [match for result in results for match in result.matches]
        accepted = [match for match in matches if getattr(match, "is_accepted", True)]
        others = Counter(_outcome(match) for match in matches if not getattr(match, "is_accepted", True))
        return playlist(accepted) + "".join(
            left_out(others[kind], f"{kind} match(es)") for kind in (POSSIBLE, REJECTED)
        )
    # A query with no track to show still has a row, for its note.
    rows = ({"query": one.query, "note": one.note} | plain(match) for one in results for match in one.matches or [{}])
    return as_csv(rows, list(dict.fromkeys([*_FIRST_COLUMNS, *get_search(by).columns, "note", "file_status"])))


def print_results(results: Sequence[Any], format: str, by: str = DEFAULT_SEARCH) -> None:
    """Print the answers to some queries as tables, JSON, CSV or a playlist."""
    if format == "json":
        print_json(results)
    elif format == "table":
        for number, result in enumerate(results):
            if number:
                print()
            _print_answer(result, get_search(by))
    else:
        print(results_as_file(results, format, by), end="")


def print_scan(result: ScanResult, format: str) -> None:
    """Print a scan in any of its formats. Its table has the songs and the stretches between them, in order of time."""
    if format == "json":
        print_json(result)
    elif format == "table":
        print_remark(result.query, "Recording: ")
        songs = list(_match_rows(result.matches, _scan_cells))
        timeline = [(one.query_start, one.query_end, row) for one, row in zip(result.matches, songs, strict=True)]
        if songs:
            gap = dict.fromkeys(songs[0]) | {"title": UNMATCHED}
            timeline += [(start, end, gap) for start, end in result.unmatched]
        rows = ({"time": _span(start, end)} | row for start, end, row in sorted(timeline, key=lambda item: item[0]))
        print_table(rows, spare=_SCAN_SPARE, if_empty="No match: none of the catalogue's songs was found in it.")
    else:
        print_results([result], format)


def print_comparison(result: Any, format: Format) -> None:
    """Print a `Comparison`."""
    lines: dict[str, str | None] = {}
    for label, name, features in zip("AB", (result.query, result.match), result.features, strict=True):
        if features.path != name:  # It was named by its id.
            lines[label] = " - ".join(filter(None, (features.artist, features.title)))
    lines |= {
        "Verdict": result.verdict,
        "Probability": _probability_cell(result.probability, result.family_probability),
        "Why": result.reason,
        "Score": f"{result.score:.1f}",
    }
    if not _only_words_agree(result):
        key = _key_change(result.transposition)
        tempo = _tempo_change(result.tempo_ratio)
        lines["Key shift"] = f"{result.transposition:+d} semitones: B is {key} than A" if key else "0 semitones"
        lines["Tempo ratio"] = f"{result.tempo_ratio:.2f}" + (f": B is {tempo} than A" if tempo else "")
    tempo_a, tempo_b = (f"{bpm:.0f} bpm" if bpm else "no pulse" for bpm in (result.query_tempo, result.match_tempo))
    similarity = "" if result.rhythm_similarity is None else f"similarity {result.rhythm_similarity:.3f}; "
    lines |= {
        "Passage in A": _span(result.query_start, result.query_end),
        "Passage in B": _span(result.match_start, result.match_end),
        "Rhythm": f"{similarity}{tempo_a} in A, {tempo_b} in B",
    }
    show(format, result, lines)


# Groups


def plain_groups(groups: Sequence[Group]) -> list[dict[str, Any]]:
    """Groups in JSON's types. Tracks with the same ``recording`` number are copies of each other."""
    numbered = []
    for number, group in enumerate(plain(groups), 1):
        recordings = enumerate(group.pop("recordings"), 1)
        tracks = [{"recording": recording} | track for recording, copies in recordings for track in copies]
        numbered.append({"group": number, "tracks": tracks} | group)
    return numbered


def _members(groups: Sequence[Group]) -> Iterator[dict[str, Any]]:
    """Each track of each group, with the fields of its strongest link and with the tracks that it contains."""
    for group in plain_groups(groups):
        for track in group["tracks"]:
            links = [link for link in group["links"] if track["id"] in (link["first"], link["second"])]
            best: Row = max(links, key=lambda link: (bool(link["decision"]), link["probability"]), default={})
            yield {
                **track,
                **best,
                "group": group["group"],
                "conflicts": group["conflicts"] or None,
                "linked_to": best.get("second" if best.get("first") == track["id"] else "first"),
                "contains": [song for song in group["contains"] if song["within"] == track["id"]],
            }


def _member_row(track: Row, file: str | None = None) -> Row:
    """A track's row. If it has copies, `file` is the end of its path, and even a narrow terminal tells them apart."""
    place = f" at {clock(track['start'])}" if track["part_of"] else ""
    return {
        "group": track.get("group"),
        "recording": track["recording"],
        "id": track["id"],
        "title": marked(track["title"], track["file_status"]),
        "artist": track["artist"],
        "prob.": _probability_cell(track.get("probability"), track.get("family_probability"), track.get("decision")),
        "length": clock(track["duration"]),
        "codec": Detail(track["codec"], file and f"{track['codec']}, {track['bitrate']} kbps"),
        "kbps": track["bitrate"],
        "MB": f"{track['size'] / 1e6:.1f}",
        "path": Detail(track["path"] + place, file and file + place),
    }


def _group_rows(groups: Sequence[Group]) -> Iterator[Row]:
    """A row for each track, followed by one for each song that it contains."""
    members = list(_members(groups))
    copies = Counter((track["group"], track["recording"]) for track in members)
    for track, file in zip(members, distinct_ends([track["path"] for track in members]), strict=True):
        yield _member_row(track, file if copies[track["group"], track["recording"]] > 1 else None)
        for song in track["contains"]:
            passage = _span(song["within_start"], song["within_end"])
            if terminal_width():  # There the passage must not widen a column that cannot be cut.
                yield _member_row(song | {"recording": "contains", "title": f"{passage} {song['title']}"})
            else:
                yield _member_row(song | {"recording": f"contains, {passage}"})


def groups_as_file(groups: Sequence[Group], format: str) -> str:
    """The text of a playlist or of CSV. In CSV every row is a member of its group, and ``contains`` lists ids."""
    if format == "m3u":
        return playlist(track for group in groups for copies in group.recordings for track in copies)
    rows = (track | {"contains": [song["id"] for song in track["contains"]] or None} for track in _members(groups))
    return as_csv(rows, GROUP_COLUMNS)


def print_groups(groups: Sequence[Group], format: str, if_empty: str) -> None:
    """Print groups as JSON, CSV or a playlist; or as a table, followed by the fields in which each disagrees."""
    if format == "json":
        print_json(plain_groups(groups))
    elif format == "table":
        print_table(_group_rows(groups), spare=_GROUP_SPARE, if_empty=if_empty)
        for number, group in enumerate(groups, 1):
            for name in group.conflicts:
                values = dict.fromkeys(track.fields.get(name) for copies in group.recordings for track in copies)
                print_remark(f"Group {number} differs in {name}: {' | '.join(filter(None, values))}")
    else:
        print(groups_as_file(groups, format), end="")


# Decisions and the review queue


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
        "prob.": _probability_cell(pair.probability, pair.family_probability),
        **_name_cells(pair),
        "in A": _span(pair.first_start, pair.first_end),
        "in B": _span(pair.second_start, pair.second_end),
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
