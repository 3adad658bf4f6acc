"""The tuning constants of cover search, each with its unit and its origin. This module needs no numpy.

To try another value, give a method other settings: ``DefaultMethod(replace(CoverSettings(), keys=1))``.
What shapes the chroma itself is part of the stored format, and lies with its code in ``features/``.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class CoverSettings:
    """The default method. "Ablation" refers to the table that ``benchmarks/covers.py steps`` prints."""

    #: The limits of a track's segment size, from Chang et al. (2014), equation 15. Segments lie 25.6 ms apart for each
    #: unit of size, so 0.23 to 0.49 s. Stored tracks keep the size that they were given.
    segment_sizes: tuple[int, int] = (9, 19)

    #: The similarity from which two segments add to an alignment, in standard deviations. Chosen on Covers80.
    similarity_threshold: float = 0.7
    #: What it costs to skip a segment of either track, in standard deviations. Chosen on Covers80.
    gap_penalty: float = 1.0

    #: Segments that the coarse pass averages into one. Chosen with ``benchmarks/scale.py``, as are the next two.
    coarse_pool: int = 3
    #: A short query needs finer segments, and can afford them.
    coarse_pool_when_short: int = 2
    short_query_seconds: float = 125.0
    #: Transpositions that the coarse and the first pass try, in the order of the OTI.
    first_pass_keys: int = 2

    #: Transpositions that the second pass tries. Ablation.
    keys: int = 3
    #: Ratios of the candidate's tempo to the query's that it tries. Gaps cover what lies between. Ablation.
    tempi: tuple[float, ...] = (1.0, 0.84, 1.19)
    #: Whether it scores segments by how similar they are, and not merely as similar or not. Ablation.
    graded: bool = True
    #: The ends of a path are cut where they score under this share of its mean. Chosen on synthetic covers.
    weak_end_share: float = 0.3

    #: Whether to mark down a pair that aligns as well backwards or slipped, and so shares only a loop. Ablation.
    discount_loops: bool = True
    #: The slips that are tried, in seconds: from about half a bar to three bars.
    slip_seconds: tuple[float, float] = (1.0, 6.0)
    #: The share of its total that a loop keeps when it is slipped. Chosen on drum loops and drones.
    loop_share: float = 0.7

    #: The mean cosine along the path from which two tracks are one recording. No two versions in covers40 reach it.
    same_recording_cosine: float = 0.78


@dataclass(frozen=True, kw_only=True)
class ChangSettings:
    """The method of Chang, Hsieh and Chang (2014). ``benchmarks/covers.py readings`` varies its unclear steps."""

    #: Whether only the coefficients above their frame's mean count (equation 5).
    above_mean_only: bool = True
    #: The eight windows of a short frame compete (equation 13), are summed (equation 9), or pass for a long frame.
    short_frames: Literal["compete", "sum", "as long"] = "compete"
    #: Runs of up to this many short frames take their neighbours' chroma (section 3.3).
    bridged_run: int = 4
    #: Whether only the peaks of the interpolated spectrum count (section 3.3.2).
    peaks_only: bool = True
    #: Whether each frame is scaled to a largest value of 1.
    normalise: bool = True
    #: The smallest and largest segment size, in the paper's frames of 64 ms (equation 15).
    segment_sizes: tuple[int, int] = (9, 19)
    #: The score of a mismatch, where a match scores 1. Equation 19 prints 0; this is from Serra et al. (2008).
    mismatch: float = -0.9
