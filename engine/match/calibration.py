"""From an alignment's total to a score that means the same for any pair, and to a verdict.

Between unrelated tracks the logarithm of the total is close to normal, with a mean and a spread
that grow with the two lengths. A *score* is the number of those spreads above that mean.
`benchmarks/verdict.py` measures how well this holds. It costs nothing per stored track.
"""

import math

from .passage import NO_MATCH, SAME_RECORDING, VERSION, Passage

#: The score that one unrelated pair in 5,000 reaches, and what ten times rarer adds to it.
_LEAST_THRESHOLD, _PER_DECADE = 4.3, 1.0
#: Up to this many candidates, `_LEAST_THRESHOLD` keeps false answers under 5% of queries.
_FEW_CANDIDATES = 100


def score(total: int, rows: int, columns: int, step: float, *, chance: int = 0) -> float:
    """Calibrate the `total` of `rows` by `columns` segments, `step` seconds apart.

    `chance` is a total that this pair reaches when wrongly aligned, as repetitive music does.
    Where it is far above the usual level, matching it scores no more than 2.
    """
    n, m = math.log(rows), math.log(columns)
    shorter = min(n, m, math.log(1000))
    usual = 1.21 + 0.15 * n + 0.18 * m + (0.717 - 0.051 * shorter) * shorter - 0.13 * math.log(step)
    spread = 0.086 * math.exp(0.168 * max(shorter, 3.3))
    return (math.log1p(total) - max(usual, math.log1p(chance) - 2 * spread)) / spread


def threshold(candidates: float) -> float:
    """The score from which the best of so many candidates is a match."""
    return _LEAST_THRESHOLD + _PER_DECADE * math.log10(max(1.0, candidates / _FEW_CANDIDATES))


def verdict(passage: Passage, candidates: float) -> str:
    """Whether a passage shows the same recording, another version, or no match."""
    if passage.identical:
        return SAME_RECORDING
    return VERSION if passage.score >= threshold(candidates) else NO_MATCH
