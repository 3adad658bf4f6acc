"""Matching pursuit over the union of bases, on a few seconds at a time.

The atoms of one basis are orthogonal, so any number of them can be taken at once. Each *pass*
visits every basis and takes all atoms that come near the strongest. The residual never grows.
"""

from bisect import bisect
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array
from ..jit import f32, kernel
from . import bitplanes
from .bases import FRAME, LEAD_IN, SIZES, analyse, interleaving, synthesise, synthesise_all

#: An atom is taken if it reaches this share of the strongest one left after the pass before.
_NEAR = 0.87
#: One that is in use already is corrected from this share of that threshold, because its place is paid for.
_AGAIN = 0.05
#: Frames that are finished at a time, and frames after them that are pursued only for their overlap.
_CHUNK, _LOOKAHEAD = 24, 2
#: An atom costs about this many bits. Pursuing further than a frame has room for only spoils its amplitudes.
_BITS_AN_ATOM = 8
#: Atoms under this, 140 dB below full scale, are rounding noise.
_FAINTEST = 1e-7
#: The share of the allowed noise that is left for rounding the amplitudes.
_ROUNDING_SHARE = 0.2
#: Aimed for beyond a target SNR, against rounding.
_MARGIN_DB = 0.05


@kernel
def _take(correlations: Array, thresholds: Array, atoms: Array, counts: Array, left: Array) -> int:
    """Move what reaches its frame's threshold into `atoms`, zero the rest, and note the strongest of that."""
    taken = 0
    for frame in range(len(correlations)):
        row, kept, strongest, new = correlations[frame], atoms[frame], f32(0), 0
        for n in range(len(row)):
            chosen = abs(row[n]) >= thresholds[frame] * (f32(1) if kept[n] == 0 else f32(_AGAIN))
            strongest = max(strongest, f32(0) if chosen else abs(row[n]))
            row[n] = row[n] if chosen else f32(0)
            new += chosen & (kept[n] == 0)
            taken += chosen
            kept[n] += row[n]
        left[frame] = max(left[frame], strongest)
        counts[frame] += new
    return taken


class Pursuit:
    """The `atoms`, (frames, bases, `FRAME`), found so far in `residual`, which has `LEAD_IN` more on each side."""

    def __init__(self, residual: Array, sizes: tuple[int, ...] = SIZES) -> None:
        frames = len(residual) // FRAME - 1
        self.residual, self._sizes = residual, sizes
        self.atoms = np.zeros((frames, len(sizes), FRAME), np.float32)
        self.counts, self.strongest = np.zeros(frames, np.int64), np.zeros(frames, np.float32)
        self.take(np.full(frames, np.inf))

    def take(self, thresholds: Array) -> None:
        """One pass, long windows first, with a threshold for each frame."""
        self.strongest, thresholds = np.zeros_like(self.strongest), thresholds.astype(np.float32)
        for basis, size in reversed(list(enumerate(self._sizes))):
            correlations = analyse(self.residual, size)
            if _take(correlations, thresholds, self.atoms[:, basis], self.counts, self.strongest):
                self.residual -= synthesise(correlations, size)


def _energy(samples: Array) -> float:
    return float(np.square(samples).sum(dtype=float))


class Encoder:
    """Turns samples into coded frames of at most `budget` bytes, stopping early if it reaches `snr` decibels."""

    def __init__(self, *, budget: int | None, snr: float | None, sizes: tuple[int, ...] = SIZES) -> None:
        self._budget, self._sizes = budget or bitplanes.LONGEST_FRAME, sizes
        self._noise_share = None if snr is None else 10 ** (-(snr + _MARGIN_DB) / 10)
        self._carried: Array | None = None
        self.samples = 0

    def frames(self, pieces: Iterable[Array]) -> Iterator[bytes]:
        """Every frame of a waveform that arrives in pieces."""
        signal = residual = np.zeros(2 * LEAD_IN, np.float32)
        window = (_CHUNK + _LOOKAHEAD + 1) * FRAME
        for piece in pieces:
            self.samples += len(piece)
            signal, residual = (np.concatenate([held, piece], dtype=np.float32) for held in (signal, residual))
            while len(signal) >= window:
                # The last finished frame is pursued again with the next chunk, so that no seam is left.
                yield from self._chunk(signal[:window], residual[:window], _CHUNK, _CHUNK - 1, (_CHUNK - 1) * FRAME)
                signal, residual = signal[(_CHUNK - 1) * FRAME :], residual[(_CHUNK - 1) * FRAME :]
        frames, end = -(-len(signal) // FRAME), len(signal)
        signal, residual = (np.pad(held, (0, (frames + 1) * FRAME - len(held))) for held in (signal, residual))
        yield from self._chunk(signal, residual, frames, frames, end)

    def _chunk(self, signal: Array, residual: Array, finished: int, coded: int, end: int) -> Iterator[bytes]:
        """Pursue in `residual`, in place, and code the first `coded` frames. The SNR counts up to `end`."""
        pursuit = Pursuit(residual, self._sizes)
        if self._carried is not None:
            pursuit.atoms[0], pursuit.counts[0] = self._carried, np.count_nonzero(self._carried)
        settled = slice(2 * LEAD_IN if self._carried is None else 0, end)
        allowed = -1.0 if self._noise_share is None else self._noise_share * _energy(signal[settled])

        def remainder_at(scale: int) -> Array:
            """The residual once the coded frames are quantised, and those after the finished ones dropped."""
            lost = pursuit.atoms.copy()
            lost[:coded] -= bitplanes.quantised(lost[:coded], scale)
            lost[coded:finished] = 0
            return residual + synthesise_all(lost, self._sizes)

        while True:
            going = (pursuit.counts * _BITS_AN_ATOM < 8 * self._budget) & (pursuit.strongest > _FAINTEST)
            level = float(pursuit.strongest[going].max(initial=_FAINTEST))
            spare = allowed - _energy(residual[settled])
            if spare > _ROUNDING_SHARE * allowed > 0:  # Spend what is spare on as coarse a step as it allows.
                likely = bitplanes.scale_below(np.sqrt(12 * spare / max(1, pursuit.counts[:coded].sum())))
                scales = range(max(likely - 8, 0), min(likely + 23, 256))
                enough = bisect(scales, allowed, key=lambda scale: _energy(remainder_at(scale)[settled]))
                if enough:
                    scale = scales[enough - 1]
                    break
            if not going[:finished].any():
                scale = bitplanes.scale_below(level / 8)
                break
            # For a target SNR the best threshold is the same everywhere; for a bitrate each frame has its own.
            pursuit.take(np.where(going, _NEAR * (pursuit.strongest if allowed < 0 else level), np.inf))
        residual[:], self._carried = remainder_at(scale), pursuit.atoms[finished - 1].copy()
        for atoms in pursuit.atoms[:coded]:
            yield bitplanes.encode_frame(atoms.ravel()[interleaving(self._sizes)], scale, self._budget)
