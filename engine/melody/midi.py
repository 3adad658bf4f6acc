"""The melody of a Standard MIDI File.

*Notes* are an array, (notes, 3): start and end in seconds, and pitch as a MIDI number. A *part* is the notes of one
instrument of one track.

symusic parses the file. mido refuses or misreads files that players play: it stops at an unknown chunk and at a key
signature out of range, and it drops the delta time of an unknown meta event.
"""

import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..codec.container import open_regular_file
from ..errors import AudioError, PathLike, UnusableAudioError

_MAGIC = b"MThd"
#: Windows wraps a MIDI file in a RIFF header, within this many bytes.
_HEADER_BYTES = 24
_MOST_BYTES = 2 * 2**20
#: The format of a file whose tracks are independent patterns, each with its own tempo.
_PATTERNS_FORMAT = 2
_TRACK_CHUNK = b"MTrk"

#: A track with such a name has the melody, unless it is named after a General MIDI sound or an accompanying role.
_MELODY_NAME = re.compile(
    r"(?i)(?!.*(lead \d|ooh|synth voice|melodic tom|bass|back|harmon)).*(melod|vocal|voice|lead|sopran|\btune|\bsing)"
)
#: Notes that start within this many seconds of each other are a chord.
_CHORD_SECONDS = 0.03
#: The pitch around which melodies lie.
_USUAL_PITCH = 70
#: A line with this many different figures of three pitches is as varied as any tune.
_ENOUGH_FIGURES = 30


def is_midi(path: PathLike) -> bool:
    """Whether a file is a Standard MIDI File, whatever its name."""
    with open_regular_file(path) as file:
        head = file.read(_HEADER_BYTES)
    return head.startswith(_MAGIC) or (head[8:12] == b"RMID" and _MAGIC in head)


def _parts(data: bytes) -> Iterator[tuple[str, Array]]:
    """The name and the notes of each part, but for the drums, from the bytes of a file."""
    import symusic  # A query that is hummed does without it.

    data = data[data.index(_MAGIC) :]
    format, frame_rate, ticks_a_frame = struct.unpack_from(">8xH2xbB", data)
    unit = "second"
    if frame_rate < 0:  # The file is timed in SMPTE frames. symusic knows only beats, so a beat stands for a second.
        data = data[:12] + (-frame_rate * ticks_a_frame).to_bytes(2) + data[14:]
        unit = "quarter"
    files = [data]
    if format == _PATTERNS_FORMAT:  # symusic would share the tempo, so each track becomes a file of its own.
        header, *tracks = data.split(_TRACK_CHUNK)
        files = [header[:10] + b"\0\1" + header[12:] + _TRACK_CHUNK + track for track in tracks]
    for file in files:
        score: Any = symusic.Score.from_midi(file, unit)  # Its stubs lack the attributes.
        for part in score.tracks:
            if part.notes and not part.is_drum:
                notes = sorted((note.start, note.end, note.pitch) for note in part.notes)
                yield part.name, np.asarray_chkfinite(notes)  # A damaged header can make the times infinite.


def _top_line(notes: Array) -> Array:
    """The highest of `notes` at each moment. A note that starts under a held one is left out."""
    line: list[list[float]] = []
    for start, end, pitch in notes.tolist():
        if line and start - line[-1][0] < _CHORD_SECONDS:
            line[-1] = max(line[-1], [start, end, pitch], key=lambda note: note[2])
        elif not line or pitch >= line[-1][2] or line[-1][1] < (start + end) / 2:
            line.append([start, end, pitch])
    top = np.array(line)
    top[:-1, 1] = np.minimum(top[:-1, 1], top[1:, 0])
    return top


def _likeness_to_melody(name: str, notes: Array) -> float:
    """A melody is named so. Or else it is a single line in the range of a voice, with many different figures.

    An accompaniment may have more notes, but it goes round and round a few figures.
    """
    pitches = _top_line(notes)[:, 2]
    figures = set(zip(pitches, pitches[1:], pitches[2:], strict=False))
    variety = np.log1p(min(len(figures), _ENOUGH_FIGURES))
    octaves_off = abs(pitches.mean() - _USUAL_PITCH) / 12
    return 10 * bool(_MELODY_NAME.match(name)) + variety + len(pitches) / len(notes) - octaves_off


def melody_notes(path: PathLike) -> Array:
    """The notes of a MIDI file's melody, in order and without overlap. Raises `AudioError` if it has none."""
    with open_regular_file(path) as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise AudioError(path, "larger than the limit of 2 MB for MIDI; export the melody alone")
    try:
        parts = list(_parts(data))
    except (RuntimeError, ValueError, IndexError, struct.error):
        raise AudioError(path, "a damaged MIDI file; export it again") from None
    if not parts:
        raise UnusableAudioError(path, "a MIDI file with no pitched notes; export one with a melody")
    _, notes = max(parts, key=lambda part: _likeness_to_melody(*part))
    return _top_line(notes)
