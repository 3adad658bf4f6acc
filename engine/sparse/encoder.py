"""From samples to coded frames: matching pursuit on a few seconds at a time, up to a bitrate or an SNR.

The signal is taken in overlapping *chunks*. The frames of a chunk are, in order:

- *coded* frames, which are quantised and written;
- one *carried* frame, whose atoms are kept and pursued further with the next chunk, so that no seam is left;
- *lookahead* frames, which are pursued only because their windows overlap the others. Their atoms are dropped.

The last chunk has only coded frames. Energies are sums of squared samples, with full scale at 1.
"""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array
from . import bitplanes
from .bases import FRAME, LEAD_IN, SIZES, interleaving, synthesise_all
from .pursuit import Pursuit

_CODED_FRAMES = 23
_CARRIED_FRAMES = 1
_LOOKAHEAD_FRAMES = 2
_CHUNK_SAMPLES = (_CODED_FRAMES + _CARRIED_FRAMES + _LOOKAHEAD_FRAMES) * FRAME + 2 * LEAD_IN
_CHUNK_HOP_SAMPLES = _CODED_FRAMES * FRAME

#: A pass takes the atoms that reach this share of the strongest one that the pass before left.
_THRESHOLD_SHARE = 0.87
#: An atom costs about this many bits. Pursuing further than a frame has room for only spoils its amplitudes.
_BITS_PER_ATOM = 8
#: Atoms under this amplitude, 140 dB below full scale, are rounding noise.
_MIN_AMPLITUDE = 1e-7
#: Once no frame can take another atom, the step is this share of the strongest correlation still being pursued.
_FINAL_STEP_SHARE = 1 / 8

#: The share of the allowed noise that is left for quantising the amplitudes.
_QUANTISATION_SHARE = 0.2
#: The encoder aims this far beyond a target SNR, against rounding.
_SNR_MARGIN_DB = 0.05
#: How many scales below and above the estimated one are searched for the coarsest that meets a target SNR.
_SCALES_BELOW = 8
_SCALES_ABOVE = 22


def _energy(samples: Array) -> float:
    return float(np.square(samples).sum(dtype=float))


class _Chunk:
    """The pursuit of one chunk, and the rules that stop it.

    Args:
        pursuit: The decomposition, which `pursue` advances.
        coded_frames: The number of frames that will be written.
        kept_frames: The number of frames whose atoms are kept: the coded ones, and the carried one if there is one.
        measured: The samples over which the noise counts.
    """

    def __init__(self, pursuit: Pursuit, *, coded_frames: int, kept_frames: int, measured: slice) -> None:
        self._pursuit = pursuit
        self._coded_frames = coded_frames
        self._kept_frames = kept_frames
        self._measured = measured

    def pursue(self, budget: int, allowed_noise: float | None) -> int:
        """Take atoms until each frame has filled its `budget` of bytes, or the noise's energy is low enough.

        Returns:
            The scale at which to quantise the coded frames.
        """
        pursuit = self._pursuit
        while True:
            if allowed_noise is not None:
                scale = self._coarsest_scale_within(allowed_noise)
                if scale is not None:
                    return scale

            has_room = pursuit.atom_counts * _BITS_PER_ATOM < 8 * budget
            active = has_room & (pursuit.strongest > _MIN_AMPLITUDE)
            strongest_active = float(pursuit.strongest[active].max(initial=_MIN_AMPLITUDE))
            if not active[: self._kept_frames].any():
                return bitplanes.scale_below(_FINAL_STEP_SHARE * strongest_active)

            # For a bitrate each frame has its own threshold; for a target SNR the best is the same everywhere.
            strongest = pursuit.strongest if allowed_noise is None else strongest_active
            pursuit.run_pass(np.where(active, _THRESHOLD_SHARE * strongest, np.inf))

    def residual_at(self, scale: int) -> Array:
        """Return the residual as it is once the coded frames are quantised at `scale` and the lookahead is dropped."""
        coded = slice(self._coded_frames)
        carried = slice(self._coded_frames, self._kept_frames)
        lost = self._pursuit.amplitudes.copy()
        lost[coded] -= bitplanes.quantised(lost[coded], scale)
        lost[carried] = 0
        return self._pursuit.residual + synthesise_all(lost, self._pursuit.sizes)

    def _noise_at(self, scale: int) -> float:
        return _energy(self.residual_at(scale)[self._measured])

    def _coarsest_scale_within(self, allowed_noise: float) -> int | None:
        """Return the coarsest scale that keeps within `allowed_noise`, or None if more atoms are needed first."""
        spare_noise = allowed_noise - _energy(self._pursuit.residual[self._measured])
        if not spare_noise > _QUANTISATION_SHARE * allowed_noise > 0:
            return None

        # A uniform quantiser adds an energy of about step ** 2 / 12 for each atom.
        atom_count = max(1, self._pursuit.atom_counts[: self._coded_frames].sum())
        estimate = bitplanes.scale_below(np.sqrt(12 * spare_noise / atom_count))
        finest = max(estimate - _SCALES_BELOW, 0)
        coarsest = min(estimate + _SCALES_ABOVE, bitplanes.MAX_SCALE)
        scales = range(finest, coarsest + 1)
        passing_count = bisect(scales, allowed_noise, key=self._noise_at)
        return scales[passing_count - 1] if passing_count else None


class Encoder:
    """Turns one waveform into coded frames, in memory that does not grow with its length.

    Args:
        budget: The most bytes for a frame, or None for as many as the format allows.
        snr: The signal-to-noise ratio, in decibels, at which to stop early; or None.
        sizes: The sizes of the bases.

    Attributes:
        samples: The number of samples received so far.
    """

    def __init__(self, *, budget: int | None, snr: float | None, sizes: tuple[int, ...] = SIZES) -> None:
        self._budget = budget or bitplanes.MAX_FRAME_BYTES
        self._sizes = sizes
        self._noise_share = None if snr is None else 10 ** (-(snr + _SNR_MARGIN_DB) / 10)
        self._carried_amplitudes: Array | None = None
        self.samples = 0

    def frames(self, pieces: Iterable[Array]) -> Iterator[bytes]:
        """Yield every coded frame of a mono waveform that arrives in `pieces`, each (samples,)."""
        # Silence fills the margin before the first frame, and that frame's own lead-in.
        signal = np.zeros(2 * LEAD_IN, np.float32)
        residual = signal.copy()
        for piece in pieces:
            self.samples += len(piece)
            signal = np.concatenate([signal, piece], dtype=np.float32)
            residual = np.concatenate([residual, piece], dtype=np.float32)
            while len(signal) >= _CHUNK_SAMPLES:
                yield from self._encode_chunk(
                    signal[:_CHUNK_SAMPLES],
                    residual[:_CHUNK_SAMPLES],
                    coded_frames=_CODED_FRAMES,
                    kept_frames=_CODED_FRAMES + _CARRIED_FRAMES,
                    measured_end=_CHUNK_HOP_SAMPLES,
                )
                signal = signal[_CHUNK_HOP_SAMPLES:]
                residual = residual[_CHUNK_HOP_SAMPLES:]

        frame_count = math.ceil(len(signal) / FRAME)
        padding = (0, frame_count * FRAME + 2 * LEAD_IN - len(signal))
        yield from self._encode_chunk(
            np.pad(signal, padding),
            np.pad(residual, padding),
            coded_frames=frame_count,
            kept_frames=frame_count,
            measured_end=len(signal),
        )

    def _encode_chunk(
        self, signal: Array, residual: Array, *, coded_frames: int, kept_frames: int, measured_end: int
    ) -> Iterator[bytes]:
        """Yield the coded frames of one chunk, and leave in `residual` what the next chunk starts from.

        `signal` and `residual` are whole frames with `LEAD_IN` more samples on each side. The SNR counts up to
        sample `measured_end`.
        """
        pursuit = Pursuit(residual, self._sizes)
        if self._carried_amplitudes is None:
            measured = slice(2 * LEAD_IN, measured_end)  # The decoder drops the silence before the signal.
        else:
            measured = slice(0, measured_end)
            pursuit.amplitudes[0] = self._carried_amplitudes
            pursuit.atom_counts[0] = np.count_nonzero(self._carried_amplitudes)
        allowed_noise = None if self._noise_share is None else self._noise_share * _energy(signal[measured])

        chunk = _Chunk(pursuit, coded_frames=coded_frames, kept_frames=kept_frames, measured=measured)
        scale = chunk.pursue(self._budget, allowed_noise)
        residual[:] = chunk.residual_at(scale)
        self._carried_amplitudes = pursuit.amplitudes[kept_frames - 1].copy()

        for amplitudes in pursuit.amplitudes[:coded_frames]:
            in_coded_order = amplitudes.ravel()[interleaving(self._sizes)]
            yield bitplanes.encode_frame(in_coded_order, scale, self._budget)
