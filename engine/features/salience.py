"""What the onset functions and the beat trackers share: rises in level, and a listener's preference among tempi."""

import numpy as np

from ..arrays import Array


def rises(levels: Array, *, from_silence: bool = False) -> Array:
    """Return how much each band has risen since the frame before: the half-wave rectified first difference.

    Args:
        levels: (frames, bands), in any unit.
        from_silence: Whether the first frame rises from 0. Otherwise it does not rise at all.

    Returns:
        float32, (frames, bands), in the same unit. A fall counts as 0.
    """
    before_first = np.float32(0) if from_silence else levels[:1]
    changes = np.diff(levels, axis=0, prepend=before_first)
    return np.maximum(changes, 0).astype(np.float32, copy=False)


def preference(tempi: Array, favourite: float, octaves: float) -> Array:
    """Return a listener's preference among tempi: a Gaussian on a scale of octaves (Ellis 2007).

    Args:
        tempi: In beats a minute, of any shape.
        favourite: The tempo whose weight is 1.
        octaves: The Gaussian's standard deviation.
    """
    deviations = np.log2(tempi / favourite) / octaves
    return np.exp(-0.5 * deviations**2)
