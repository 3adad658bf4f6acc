"""Reading the label files that sit beside each audio file, under the same stem.

A line of a ``.beats`` or ``.onsets`` file starts with a time. A line of a ``.lab`` file holds a start, an end and a
chord. Times are in seconds, with a decimal point or a decimal comma. Lines before the first number are a header.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import SongkinError, logger
from ..ingest.lists.text import Finder, read_lines

#: mir_eval refuses times beyond this.
_MAX_SECONDS = 30_000
#: A time between this and 0 is read as 0.
_MIN_SECONDS = -1
#: A gap between chords of up to this is rounding.
_ROUNDING_SECONDS = 1e-3
_NO_CHORD = "N"

_SEPARATORS = re.compile(r"[\s;|]+")
_SEPARATORS_AND_COMMA = re.compile(r"[\s;|,]+")
_START_OF_NUMBER = re.compile(r"[-+.,]?\d")


def label_file(audio: str, suffix: str) -> Path | None:
    """The file with `suffix` beside `audio`, if there is one."""
    audio_path = Path(audio)
    label_path = Finder(audio_path.parent).find(audio_path.stem + suffix)
    return Path(label_path) if label_path else None


def read_times(path: Path) -> Array:
    """Read the first column of a ``.beats`` or ``.onsets`` file. An empty file is logged as a warning.

    Returns:
        The distinct times in seconds, (times,), in rising order.

    Raises:
        SongkinError: A line does not start with a time.
    """
    times = np.unique([time for _, (time,), _ in _timed_lines(path, time_columns=1)])
    if not len(times):
        logger.warning(f"{path}: it holds no times; give one a line, in seconds")
    return times


def tempo_of(beats: Array) -> float | None:
    """Beats a minute, by the median interval of `beats`, (beats,), in seconds. None if there are under two."""
    return float(60 / np.median(np.diff(beats))) if len(beats) > 1 else None


def read_chords(path: Path) -> tuple[Array, list[str]]:
    """Read a ``.lab`` file. A gap becomes no chord, and where two chords overlap, the later one wins.

    Returns:
        Intervals in seconds, (chords, 2), that run from 0 with no gap, and the label of each in Harte's notation.

    Raises:
        SongkinError: A line is malformed, or there is no chord.
    """
    from mir_eval import chord

    intervals = []
    for number, (start, end), label in _timed_lines(path, time_columns=2):
        try:
            chord.encode(label)
        except chord.InvalidChordException:
            cause = f"{label[:40]!r} is no chord in Harte's notation, such as A:min"
            raise SongkinError(f"{path}, line {number}: {cause}") from None
        if end < start:
            raise SongkinError(f"{path}, line {number}: it ends before it starts; swap the two times")
        if end > start:
            intervals.append((start, end, label))
    if not intervals:
        raise SongkinError(f"{path}: it holds no chords; give lines of start, end and label")
    return _without_gaps_or_overlaps(intervals)


def _timed_lines(path: Path, *, time_columns: int) -> Iterator[tuple[int, list[float], str]]:
    """Each line after the header: its number, the seconds in its first one or two columns, and the label after them."""
    in_header = True
    for number, line in read_lines(path):
        columns = _split_columns(line)
        in_header = in_header and not _START_OF_NUMBER.match(columns[0])
        if in_header or not any(columns):
            continue
        try:
            times = [float(column.replace(",", ".")) for column in columns[:time_columns]]
        except ValueError:
            times = []
        if sum(_MIN_SECONDS < time < _MAX_SECONDS for time in times) < time_columns:
            expected = "a time" if time_columns == 1 else "a start and an end"
            remedy = f"must begin with {expected} in seconds, under {_MAX_SECONDS:,}"
            raise SongkinError(f"{path}, line {number}: {line[:40]!r} {remedy}")
        # Commas inside a label, as in C:(1,3), may have been taken for separators.
        yield number, [max(time, 0.0) for time in times], ",".join(filter(None, columns[time_columns:]))


def _split_columns(line: str) -> list[str]:
    """Split at spaces, tabs, semicolons and bars. Commas split too, unless the first could be a decimal comma."""
    line = line.replace('"', "").strip()
    columns = _SEPARATORS.split(line)
    if "." in columns[0] or columns[0].count(",") > 1:
        return _SEPARATORS_AND_COMMA.split(line)
    return columns


def _without_gaps_or_overlaps(intervals: list[tuple[float, float, str]]) -> tuple[Array, list[str]]:
    """Lay `intervals`, each a start, an end and a label, end to end from 0, in the form that `read_chords` returns."""
    boundaries = [0.0]  # Label n lasts from boundary n to boundary n + 1.
    labels: list[str] = []
    for start, end, label in sorted(intervals):
        if start > boundaries[-1] + _ROUNDING_SECONDS:
            boundaries.append(start)
            labels.append(_NO_CHORD)
        elif labels and start > boundaries[-2]:
            boundaries[-1] = start  # The chord before ends where this one starts.
        if end > boundaries[-1]:
            boundaries.append(end)
            labels.append(label)
    return np.column_stack([boundaries[:-1], boundaries[1:]]), labels
