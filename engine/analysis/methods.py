"""The table of analysis methods, which says what parts each one combines.

| Step           | default                        | ravelli                        | waveform                    |
|----------------|--------------------------------|--------------------------------|-----------------------------|
| Onset function | log-mel flux                   | flux of the coefficients       | complex spectral difference |
| Beats          | tempogram, dynamic programming | Davies and Plumbley            | the same                    |
| Chroma         | that of the cover search       | 36 bins from the coefficients  | 36 bins of constant Q       |
| Chords         | triad templates and Viterbi    | Bello and Pickens's HMM        | the same                    |
| Genre          | mean, spread, motion of MFCC   | mean and variance of MFCC      | the same                    |

Other code looks a method up here and uses its parts, and never compares its name. To add a method, add a row, and add
its name to `songkin.engine.methods`, which lists the names apart so that ``--help`` need not load numpy.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..arrays import Array
from ..errors import PathLike, UnusableAudioError
from ..methods import ANALYSIS_METHODS, DEFAULT, TIMING_METHODS, check_method
from ..tempo_range import TempoRange
from . import beats, chord_hmm, chords, davies, frontend
from .midlevel import ONSETS, SEARCH_FEATURES, MidLevel, mean_and_variance, mean_deviation_and_motion

_SHORTEST_SECONDS = 0.5


@dataclass(frozen=True, kw_only=True)
class AnalysisMethod:
    """The parts of one method.

    Attributes:
        front_end: Reads a file into those of its mid-level representations that are wanted.
        wanted_for_beats: The representations that the beat tracker needs.
        beat_tracker: Gives the times of the beats in seconds. It may heed the range of tempi that the user counts in.
        onset_picker: Gives the times of the onsets in seconds.
        chord_recogniser: Gives a chord state for each frame of the front end's chromagram.
        texture_statistics: Summarises the MFCC of one texture window for the genre classifier.
        times_from_events: Whether the beats and the onsets come from `MidLevel.segmentation`. Such a method has only
            its timing to offer, so it is neither evaluated on chords nor trained on genre.
    """

    front_end: Callable[[str, set[str]], MidLevel]
    wanted_for_beats: set[str]
    beat_tracker: Callable[[MidLevel, TempoRange | None], Array]
    onset_picker: Callable[[MidLevel], Array] = beats.pick_onsets
    chord_recogniser: Callable[[MidLevel], Array]
    texture_statistics: Callable[[Array], Array]
    times_from_events: bool = False

    def read(self, path: PathLike, wanted: set[str]) -> MidLevel:
        """Run the front end. Raises `AudioError` if the file is unreadable, too long or too short."""
        mid_level = self.front_end(os.fspath(path), wanted)
        if mid_level.seconds < _SHORTEST_SECONDS:
            reason = mid_level.warning or f"analysis needs at least {_SHORTEST_SECONDS} s"
            raise UnusableAudioError(path, f"too short ({mid_level.seconds:.1f} s); {reason}")
        return mid_level


_OURS = AnalysisMethod(
    front_end=frontend.reduced_rate,
    wanted_for_beats={ONSETS, SEARCH_FEATURES},
    beat_tracker=beats.track_beats,
    chord_recogniser=chords.recognise_chords,
    texture_statistics=mean_deviation_and_motion,
)
#: The paper's transform-domain system.
_RAVELLI = AnalysisMethod(
    front_end=frontend.transform_domain,
    wanted_for_beats={ONSETS},
    beat_tracker=lambda mid_level, _: davies.track_beats(mid_level.series[ONSETS]),
    chord_recogniser=chord_hmm.recognise_chords,
    texture_statistics=mean_and_variance,
)
METHODS = {
    DEFAULT: _OURS,
    "ravelli": _RAVELLI,
    # The paper's time-domain reference.
    "waveform": replace(_RAVELLI, front_end=frontend.time_domain),
    # Beats and onsets from the event segmentation of Jehan (2004).
    "events": replace(
        _OURS,
        wanted_for_beats=set(),
        beat_tracker=lambda mid_level, _: mid_level.segmentation.pulse.beats,
        onset_picker=lambda mid_level: mid_level.segmentation.onsets,
        times_from_events=True,
    ),
}


def timing_method(name: str) -> AnalysisMethod:
    """Look up a method for beats and onsets. Raises `SongkinError` unless `name` is in `TIMING_METHODS`."""
    return METHODS[check_method(name, TIMING_METHODS)]


def analysis_method(name: str) -> AnalysisMethod:
    """Look up a method for chords or genre. Raises `SongkinError` unless `name` is in `ANALYSIS_METHODS`."""
    return METHODS[check_method(name, ANALYSIS_METHODS)]
