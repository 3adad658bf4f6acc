"""Where a play starts and ends, also under speech or in a crossfade. This module needs only numpy.

A voice drowns the usual chroma. But it glides in pitch and it pauses, and the music under it does neither. So the
query is folded again, from the sharp peaks of its fine chroma and from its quieter frames.
"""

import numpy as np

from ...arrays import Array, moving_mean, unit
from ...features.segments import Chromagram, to_semitones

#: A frame is weighted by how many times quieter it is than the mean level over this long.
_LEVEL_SECONDS = 1.0
#: That ratio is clipped to this.
_MOST_QUIETNESS = 3.0
#: The weight is the ratio to this power.
_QUIET_POWER = 3
#: The track loses its mean over this many seconds, so that another song in its key does not agree with it.
_MEAN_SECONDS = 10.0
#: The weights of the harmony and the melody. The melody counts for less, because speech passes for one.
_PART_WEIGHTS = np.array([0.75, 0.25])


def _under_speech(query: Chromagram, sharp: float) -> Chromagram:
    """The chroma of the steady music in a query, in weighted frames. `sharp` is its pitch offset in semitones."""
    fine = query.fine
    if fine is None:
        return query
    peaks = np.maximum(0, fine - (np.roll(fine, 1, axis=2) + np.roll(fine, -1, axis=2)) / 2)
    levels = fine[:, 0].sum(axis=1)
    quietness = moving_mean(levels, round(_LEVEL_SECONDS / 2 / query.hop)) / np.maximum(levels, 1e-9)
    weights = np.minimum(quietness, _MOST_QUIETNESS) ** _QUIET_POWER
    return Chromagram((2 * to_semitones(peaks, sharp) + to_semitones(fine, sharp)) * weights[:, None, None], query.hop)


def presence(query: Chromagram, track: Chromagram, start: float, step: float, sharp: float) -> Array:
    """How clearly each segment of a track is heard in a query: (segments,), about 0 if not at all, and 0.8 at best.

    Args:
        query: Its chroma.
        track: Some of its segments.
        start: The second of the query at which the first of them would start.
        step: The seconds of the query that each takes.
        sharp: Semitones by which the query lies above the track.
    """
    count = len(track.values)
    first_frame = max(0, int(start / query.hop) - 1)
    heard = _under_speech(query.between(first_frame * query.hop, start + (count + 1) * step), sharp)
    ours = heard.segments(step, start=start - first_frame * query.hop, count=count).values
    if query.fine is None:
        ours = np.roll(ours, -round(sharp), axis=2)
    theirs = unit(track.values - moving_mean(track.values, round(_MEAN_SECONDS / 2 / track.hop)))
    return np.einsum("npk,npk->np", ours, theirs) @ _PART_WEIGHTS


def widened(core: slice, gains: Array) -> slice:
    """`core`, extended on each side as far as gives the highest sum of `gains`, (count,)."""
    before = np.cumsum(np.append(0, gains[: core.start][::-1])).argmax()
    after = np.cumsum(np.append(0, gains[core.stop :])).argmax()
    return slice(core.start - int(before), core.stop + int(after))
