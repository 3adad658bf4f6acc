"""`Features`: what one pass over a file finds. This module needs only numpy; ``extract.py`` fills it in."""

from dataclasses import dataclass, field

from ..arrays import Array
from ..melody.line import Melody
from .groove import Rhythm
from .segments import Chromagram


@dataclass(frozen=True)
class Features:
    """What `extract` finds in a file, or in a part of it.

    Attributes:
        path: The file, as it was named.
        method: The search method that the features are for.
        start: Where the part starts in the file, in seconds.
        duration: The length of the part, in seconds.
        chroma: Its `values` are (frames, 2, 12): harmony and melody, a frame every `hop` seconds, with C as class 0.
            The methods of Chang et al. have one part instead of two. The default method's also has `learned`,
            which is the learned chroma in the same form.
        rhythm: None if it was not asked for.
        title, artist, album: From the file's tags.
        codec: FFmpeg's name for it.
        reader: "aac" or "mp3" if the coefficients came from the bitstream, else "decoded".
        warning: Damage that did not stop the reading.
        silence: The seconds of it that are about 50 dB or more under its loud passages.
        stream: The number of the audio stream, counted from 1; None if the file has only one.
        onset_energy: What the default rhythm is made from: (samples, 12 bands), 50 samples a second.
        melody: Its `pitches` and their `strengths` are (frames, 2), a frame every `hop` seconds. None if not asked for.

    Example:
        >>> from songkin.engine import extract
        >>> features = extract("music/originals/amber-road.m4a")
        >>> features.title, features.reader, features.chroma.values.shape[1:]
        ('Amber Road', 'aac', (2, 12))
    """

    path: str
    method: str
    start: float
    duration: float
    chroma: Chromagram
    rhythm: Rhythm | None
    title: str | None
    artist: str | None
    album: str | None
    codec: str
    reader: str
    warning: str | None
    silence: float = 0.0
    stream: int | None = None
    onset_energy: Array | None = field(default=None, repr=False, compare=False)
    melody: Melody | None = field(default=None, repr=False, compare=False)
