"""Matching pursuit over the union of bases (Ravelli, Richard and Daudet 2008, section 2.2).

Plain matching pursuit takes one atom at a time. But the atoms of one basis are orthogonal, so any number of them
can be taken at once. Here each *pass* visits every basis, and takes all atoms whose correlation with the residual
reaches a threshold. The residual never grows.
"""

import numpy as np

from ..arrays import Array
from ..jit import f32, kernel
from .bases import FRAME, SIZES, analyse, synthesise

#: An atom that is in use already is corrected from this share of the threshold, because its place is paid for.
_CORRECTION_SHARE = 0.05


@kernel
def _select_atoms(
    correlations: Array, thresholds: Array, amplitudes: Array, atom_counts: Array, strongest: Array
) -> int:
    """Select the atoms of one basis that reach their frame's threshold, and return how many do.

    Args:
        correlations: Of the residual with each atom, (frames, `FRAME`). Those not selected are set to 0.
        thresholds: (frames,).
        amplitudes: (frames, `FRAME`). The selected correlations are added to it.
        atom_counts: (frames,). The selected atoms that were not yet in use are added to it.
        strongest: (frames,). It is raised to the largest magnitude that was not selected.
    """
    selected_count = 0
    for frame in range(len(correlations)):
        frame_correlations = correlations[frame]
        frame_amplitudes = amplitudes[frame]
        strongest_left = f32(0)
        new_count = 0
        # This loop has no branches, so that it vectorises.
        for atom in range(len(frame_correlations)):
            magnitude = abs(frame_correlations[atom])
            unused = frame_amplitudes[atom] == 0
            selected = magnitude >= thresholds[frame] * (f32(1) if unused else f32(_CORRECTION_SHARE))
            strongest_left = max(strongest_left, f32(0) if selected else magnitude)
            frame_correlations[atom] = frame_correlations[atom] if selected else f32(0)
            frame_amplitudes[atom] += frame_correlations[atom]
            new_count += selected & unused
            selected_count += selected
        strongest[frame] = max(strongest[frame], strongest_left)
        atom_counts[frame] += new_count
    return selected_count


class Pursuit:
    """A decomposition in progress. The signal is always the synthesis of `amplitudes` plus `residual`.

    Args:
        residual: The float32 signal: whole frames, with `LEAD_IN` more samples on each side. It is changed in place.

    Attributes:
        residual: What the atoms do not yet account for.
        amplitudes: Of every atom, (frames, bases, `FRAME`), with 0 for one that is not in use.
        atom_counts: The number of atoms in use, (frames,).
        strongest: The largest magnitude of a correlation that the last pass left, (frames,).
    """

    def __init__(self, residual: Array) -> None:
        frame_count = len(residual) // FRAME - 1  # The two margins add up to one frame.
        self.residual = residual
        self.amplitudes = np.zeros((frame_count, len(SIZES), FRAME), np.float32)
        self.atom_counts = np.zeros(frame_count, np.int64)
        self.strongest = np.zeros(frame_count, np.float32)
        self.run_pass(np.full(frame_count, np.inf))  # This takes nothing, but measures `strongest`.

    def run_pass(self, thresholds: Array) -> None:
        """Move every atom that reaches its frame's threshold, (frames,), out of the residual, long windows first."""
        thresholds = thresholds.astype(np.float32)
        self.strongest = np.zeros_like(self.strongest)
        for basis, size in reversed(list(enumerate(SIZES))):
            correlations = analyse(self.residual, size)
            amplitudes = self.amplitudes[:, basis]
            selected_count = _select_atoms(correlations, thresholds, amplitudes, self.atom_counts, self.strongest)
            if selected_count:
                self.residual -= synthesise(correlations, size)
