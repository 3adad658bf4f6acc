"""From an alignment's total to a score that means the same for any pair, and from there to a verdict.

Between unrelated tracks the logarithm of the total is close to normal, with a mean and a standard deviation that
grow with the two lengths. A *score* is the number of those deviations above that mean. The constants are a
regression on the unrelated pairs of covers40, and ``benchmarks/verdict.py`` measures how well they hold.
"""

import math

from .passage import Passage

SAME_RECORDING, VERSION, NO_MATCH, UNJUDGED = "same recording", "version", "no match", "not judged"
#: The score that one unrelated pair in 5,000 reaches, and what ten times rarer adds to it.
_LEAST_THRESHOLD, _PER_DECADE = 4.3, 1.0
#: Up to this many candidates, `_LEAST_THRESHOLD` keeps false answers under 5% of queries.
_FEW_CANDIDATES = 100


def score(total: int, rows: int, columns: int, step: float, *, baseline: int = 0) -> float:
    """Calibrate the `total` of `rows` by `columns` segments, `step` seconds apart.

    `baseline` is a total that this pair reaches when it is wrongly aligned, as repetitive music does.
    Where that is far above the usual level, merely equalling it scores 2.
    """
    log_rows, log_columns = math.log(rows), math.log(columns)
    shorter = min(log_rows, log_columns, math.log(1000))
    mean = 1.21 + 0.15 * log_rows + 0.18 * log_columns + (0.717 - 0.051 * shorter) * shorter - 0.13 * math.log(step)
    deviation = 0.086 * math.exp(0.168 * max(shorter, 3.3))
    mean = max(mean, math.log1p(baseline) - 2 * deviation)
    return (math.log1p(total) - mean) / deviation


def threshold(candidates: float) -> float:
    """The score from which the best of so many candidates is a match."""
    return _LEAST_THRESHOLD + _PER_DECADE * math.log10(max(1.0, candidates / _FEW_CANDIDATES))


def verdict(passage: Passage, candidates: float) -> str:
    """Whether a passage shows the same recording, another version, or no match."""
    if passage.same_recording:
        return SAME_RECORDING
    return VERSION if passage.score >= threshold(candidates) else NO_MATCH
