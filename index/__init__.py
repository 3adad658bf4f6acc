"""The catalogue: index audio, search it, and measure the search."""

from typing import TYPE_CHECKING

from ..engine.errors import AudioError, SongkinError, UnusableAudioError
from ..engine.lazy import lazy_names

if TYPE_CHECKING:
    from .catalogue import Catalogue
    from .evaluation.annotations import AnnotationScores, evaluate_beats, evaluate_chords, evaluate_onsets
    from .evaluation.covers import CoverScores, QueryRank, evaluate_covers
    from .evaluation.genre import GenreScores, evaluate_genre, train_genre
    from .evaluation.key import evaluate_key
    from .evaluation.melody import MelodyScores, evaluate_melody
    from .evaluation.rhythm import RhythmScores, evaluate_rhythm
    from .evaluation.tempo import evaluate_tempo
    from .evaluation.trec import RunDifference
    from .results import (
        ContainedTrack,
        CoverMatch,
        CoverResult,
        Decision,
        DecisionConflictError,
        Group,
        GroupLink,
        IndexReport,
        MelodyMatch,
        MelodyResult,
        PastDecision,
        PendingPair,
        Problem,
        Progress,
        ReviewQueue,
        RhythmMatch,
        RhythmResult,
        ScanResult,
        Stats,
        Track,
        WordsMatch,
        WordsResult,
    )
    from .tracklists import playlist

__all__ = [
    "AnnotationScores",
    "AudioError",
    "Catalogue",
    "ContainedTrack",
    "CoverMatch",
    "CoverResult",
    "CoverScores",
    "Decision",
    "DecisionConflictError",
    "GenreScores",
    "Group",
    "GroupLink",
    "IndexReport",
    "MelodyMatch",
    "MelodyResult",
    "MelodyScores",
    "PastDecision",
    "PendingPair",
    "Problem",
    "Progress",
    "QueryRank",
    "ReviewQueue",
    "RhythmMatch",
    "RhythmResult",
    "RhythmScores",
    "RunDifference",
    "ScanResult",
    "SongkinError",
    "Stats",
    "Track",
    "UnusableAudioError",
    "WordsMatch",
    "WordsResult",
    "evaluate_beats",
    "evaluate_chords",
    "evaluate_covers",
    "evaluate_genre",
    "evaluate_key",
    "evaluate_melody",
    "evaluate_onsets",
    "evaluate_rhythm",
    "evaluate_tempo",
    "playlist",
    "train_genre",
]

__getattr__ = lazy_names(
    __name__,
    __all__,
    [
        ".results",
        ".tracklists",
        ".catalogue",
        ".evaluation.covers",
        ".evaluation.melody",
        ".evaluation.rhythm",
        ".evaluation.annotations",
        ".evaluation.tempo",
        ".evaluation.key",
        ".evaluation.trec",
        ".evaluation.genre",
    ],
)
