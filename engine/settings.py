"""The tuning constants of cover search, each with its unit and its origin. This module needs no numpy.

To try another value, give a method other settings: ``DefaultMethod(CoverSettings(gap_penalty=2.0))``.
What shapes the chroma itself is part of the stored format, and lies with its code in ``features/``.
"""

from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple, TypeAlias

#: The probability from which a candidate is a match by default. About one query in a hundred then gets a false one.
MIN_PROBABILITY = 0.85
#: From this probability, a candidate that is no match has the verdict "possible".
POSSIBLE_PROBABILITY = 0.2

#: The tempi that a pass tries, each with the number of keys that it is tried in. The keys are taken in the order of the
#: optimal transposition index (OTI).
#: A tempo is the ratio of the candidate's tempo to the query's. Gaps in the alignment cover what lies between.
Grid: TypeAlias = tuple[tuple[float, int], ...]


class Pooling(NamedTuple):
    """How many frames of the learned chroma, of 0.19 s each, are averaged into one segment."""

    seconds: float  #: it holds for a pair whose shorter track is no longer than this
    coarse: int  #: in the coarse pass
    rough: int  #: in the first pass, and on the second pass's grid
    detailed: int  #: in the rest of the second pass


@dataclass(frozen=True, kw_only=True)
class PlaySettings:
    """Finding the very recording. These were chosen on generated broadcasts, not on those that are measured.

    The cosines are those of *changes*; see ``match/plays/probes.py``. A play's *weight* is how far its cosines exceed
    `same_cosine`, summed over its seconds.
    """

    #: By how much a play may be faster or slower than its track, as a share.
    speed_range: float = 0.1
    #: Seconds from one probe of a long recording to the next.
    probes_apart: float = 2.0
    #: The cosine from which a probe's hit is followed.
    least_probe_cosine: float = 0.65
    #: A diagonal is followed while its cosines lie above this on average.
    edge_level: float = 0.2
    #: A play then lasts while the track is heard this clearly, on a scale to 0.8. Under speech that is about 0.45.
    heard_level: float = 0.25
    #: A play goes on after something else has drowned it for up to this many seconds.
    longest_break: float = 12.0
    #: Two performances of one song stay under this cosine, even to one click track.
    same_cosine: float = 0.6
    #: The least weight of a play: 4 s at a cosine of 0.85, or 10 s at 0.7.
    least_weight: float = 1.0
    #: Under this weight, a play may be a faithful cover instead. `scan` tries that too.
    certain_weight: float = 2.5
    #: The same goes for a play whose better half has a lower mean cosine than this.
    close_cosine: float = 0.82
    #: Chance plays grow with the *trials*: the tracks times the hours that are searched. This many need no allowance.
    usual_trials: float = 700.0
    #: Beyond them, the least weight rises by this much for each factor of e.
    weight_per_trials: float = 0.1

    #: `scan` also seeks *altered* plays, in every key and within `speed_range` of each of these speeds.
    #: This setting and the next two were chosen on generated DJ sets.
    altered_speeds: tuple[float, ...] = (0.85, 1.0, 1.17)
    #: Seconds of a track from one probe for them to the next.
    altered_probes_apart: float = 4.0
    #: This many of such a probe's strongest pitch classes are tried as its root.
    altered_roots: int = 2

    #: A whole query has better hits to offer than a short play, so it follows fewer.
    least_copy_probe_cosine: float = 0.75
    #: A query and a track are the same recording if a play takes half of the shorter one, or this many seconds.
    copy_seconds: float = 60.0
    #: That play needs this mean cosine. Copies have about 0.9, and two synthesisers that play one score up to 0.74.
    copy_cosine: float = 0.76
    #: Speech needs more, because one voice reads any text with one intonation.
    atonal_copy_cosine: float = 0.85


@dataclass(frozen=True, kw_only=True)
class CoverSettings:
    """The default method. Unless a setting says otherwise, it was chosen on the mixed library of 722 tracks.

    The verdict's model was fitted with these values. After a change, fit it again with ``python -m training.all``.
    """

    #: The limits of a track's segment size, from Chang et al. (2014), equation 15. Segments lie 25.6 ms apart for each
    #: unit of size, so 0.23 to 0.49 s. Stored tracks keep the size that they were given.
    segment_sizes: tuple[int, int] = (9, 19)

    #: A segment loses the mean of the seconds around it. With the mean of the whole track, any two songs that move up
    #: a key for the last chorus would look alike throughout.
    mean_seconds: float = 30.0
    #: The similarity from which two segments add to an alignment, in standard deviations.
    similarity_threshold: float = 1.0
    #: What it costs to skip a segment of either track, in standard deviations.
    gap_penalty: float = 1.5

    #: What each pass tries: seven tempi; nine from half to double speed, in up to four keys; the same in more keys.
    coarse_grid: Grid = ((1.0, 2), (0.84, 1), (1.19, 1), (0.69, 1), (1.45, 1), (0.55, 1), (1.8, 1))
    first_grid: Grid = tuple((2 ** (quarters / 4), (4, 2, 1, 1, 1)[abs(quarters)]) for quarters in range(-4, 5))
    second_grid: Grid = tuple((2 ** (quarters / 4), (4, 3, 3, 2, 2)[abs(quarters)]) for quarters in range(-4, 5))
    #: What a trial loses for each octave of tempo, in standard deviations. Without such penalties, unrelated pairs
    #: would gain more from the many trials than covers do.
    tempo_prior: float = 1.0
    #: What it loses for each step down the OTI's order.
    key_prior: float = 0.2
    #: What it loses for each unit of `Shape.shortness`, in the coarse and the first pass.
    length_prior: float = 0.5
    #: A shorter track needs finer segments, and can afford them.
    poolings: tuple[Pooling, ...] = (
        Pooling(seconds=20, coarse=2, rough=1, detailed=1),
        Pooling(seconds=70, coarse=3, rough=2, detailed=1),
        Pooling(seconds=110, coarse=4, rough=3, detailed=2),
        Pooling(seconds=330, coarse=6, rough=4, detailed=2),
        Pooling(seconds=inf, coarse=7, rough=5, detailed=3),
    )
    #: The second pass aligns this many of its best trials again, in full detail.
    refined_trials: int = 2
    #: It also tries each of them this many octaves slower and faster.
    refining_octaves: float = 1 / 8

    #: From this score, the second pass aligns a pair in the other direction too.
    two_way_score: float = 2.6
    #: The `similarity_threshold` of the views "melody" and "chords". Chosen on Covers80.
    chroma_threshold: float = 0.7
    #: To tell a loop, a path is shifted in time by every lag longer than this.
    least_slip_seconds: float = 1.0
    #: If it still fits at a lag under this, the two tracks share only a short loop.
    longest_loop_seconds: float = 10.0
    #: The ends of a path are cut where they score under this share of its mean. Chosen on synthetic covers.
    weak_end_share: float = 0.3

    #: A file in the form of ``match/fitted.json``, for a method that has been fitted on its own. By default, that one.
    calibration: str | None = None
    plays: PlaySettings = field(default_factory=PlaySettings)


@dataclass(frozen=True, kw_only=True)
class ChangSettings:
    """The method of Chang, Hsieh and Chang (2014). Its two baselines differ in these settings."""

    #: Whether only the coefficients above their frame's mean count (equation 5).
    above_mean_only: bool = True
    #: The eight windows of a short frame compete (equation 13), are summed (equation 9), or pass for a long frame.
    short_frames: Literal["compete", "sum", "as long"] = "compete"
    #: Runs of up to this many short frames take their neighbours' chroma (section 3.3).
    bridged_run: int = 4
    #: The smallest and largest segment size, in the paper's frames of 64 ms (equation 15).
    segment_sizes: tuple[int, int] = (9, 19)
