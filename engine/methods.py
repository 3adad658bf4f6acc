"""The names of the methods and the limits on input. Imports nothing heavy, so `--help` can use it."""

from .errors import SongkinError

DEFAULT = "default"
#: Chang, Hsieh and Chang (2014): their method and their two baselines.
PAPER_COVER_METHODS = ("chang", "direct", "ravelli")
#: Marchand and Peeters (2014): their waveform method and their single-band baseline.
PAPER_RHYTHM_METHODS = ("marchand", "holzapfel")
METHODS = (DEFAULT, *PAPER_COVER_METHODS, *PAPER_RHYTHM_METHODS)
#: Ravelli, Richard and Daudet (2010): their transform-domain system and its time-domain reference.
ANALYSIS_METHODS = (DEFAULT, "ravelli", "waveform")
#: For onsets and beats, also the event segmentation of Jehan (2004).
TIMING_METHODS = (*ANALYSIS_METHODS, "events")

SHORTEST_SECONDS = 5
LONGEST_HOURS = 12
#: Beats, chords and genre hold a track's spectrogram in memory, and events its samples.
ANALYSIS_HOURS, EVENT_MINUTES = 3, 90
SPARSE_KBPS, SPARSE_SNR = (1, 1000), (1, 90)


def check_method(method: str, allowed: tuple[str, ...] = METHODS) -> str:
    """Return `method` if it is one of `allowed`."""
    if method not in allowed:
        raise SongkinError(f"there is no method {method!r} for this; choose from {', '.join(allowed)}")
    return method
