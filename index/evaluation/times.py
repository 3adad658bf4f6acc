"""Time labels, which sit beside each audio file under the same stem."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import SongkinError
from ..ingest.textfiles import Finder, read_lines


def label_file(audio: str, suffix: str) -> Path | None:
    """The file with `suffix` beside `audio`, if there is one."""
    found = Finder(Path(audio).parent).find(Path(audio).stem + suffix)
    return Path(found) if found else None


def _cells(line: str) -> list[str]:
    """Columns part at spaces, tabs or semicolons. A comma does too, unless it can be a decimal one."""
    cells = re.split(r"[\s;|]+", line.replace('"', "").strip())
    if "." in cells[0] or cells[0].count(",") > 1:
        return re.split(r"[\s;|,]+", line.replace('"', "").strip())
    return cells


def timed_lines(path: Path, columns: int) -> Iterator[tuple[int, list[float], list[str]]]:
    """Each line's number, its first `columns` cells as seconds, and the rest. A header is passed over."""
    started = False
    for number, line in read_lines(path):
        cells = _cells(line)
        if not any(cells) or (not started and not re.match(r"[-+.,]?\d", cells[0])):
            continue
        started = True
        try:
            times = [float(cell.replace(",", ".")) for cell in cells[:columns]]
        except ValueError:
            times = []
        if len(times) < columns or not all(math.isfinite(time) and -1 < time < 30_000 for time in times):
            wanted = "a time" if columns == 1 else "a start and an end"
            raise SongkinError(
                f"{path}, line {number}: {line[:40]!r} must begin with {wanted} in seconds, under 30,000"
            )
        yield number, [max(time, 0.0) for time in times], cells[columns:]


def read_times(path: Path) -> Array:
    """The first column of a ``.beats`` or ``.onsets`` file, in rising order."""
    found = np.unique([times[0] for _, times, _ in timed_lines(path, 1)])
    if not len(found):
        logging.getLogger("songkin").warning(f"{path}: it holds no times; give one a line, in seconds")
    return found


def read_chords(path: Path) -> tuple[Array, list[str]]:
    """The intervals and the Harte labels of a ``.lab`` file. Gaps are no chord; of an overlap, the later wins."""
    from mir_eval import chord

    found = []
    for number, (start, end), rest in timed_lines(path, 2):
        label = ",".join(filter(None, rest))  # Commas inside a label, as in C:(1,3), were taken for columns.
        try:
            chord.encode(label)
        except chord.InvalidChordException:
            raise SongkinError(
                f"{path}, line {number}: {label[:40]!r} is no chord in Harte's notation, such as A:min"
            ) from None
        if end < start:
            raise SongkinError(f"{path}, line {number}: it ends before it starts; swap the two times")
        found += [(start, end, label)] if end > start else []
    if not found:
        raise SongkinError(f"{path}: it holds no chords; give lines of start, end and label")
    edges, labels = [0.0], list[str]()
    for start, end, label in sorted(found):
        if start > edges[-1] + 1e-3:
            edges, labels = [*edges, start], [*labels, "N"]
        elif labels and start > edges[-2]:
            edges[-1] = start
        if end > edges[-1]:
            edges.append(end)
            labels.append(label)
    return np.column_stack([edges[:-1], edges[1:]]), labels
