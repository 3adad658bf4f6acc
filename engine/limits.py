"""The limits on input. This module imports nothing, so that ``--help`` can state them."""

SHORTEST_SECONDS = 5
#: A file of exactly the shortest length can lose part of a frame.
ENOUGH_SECONDS = SHORTEST_SECONDS - 0.05
#: Audio must reach this amplitude. It is 80 dB under full scale, which is above the dither of 16-bit silence.
QUIETEST = 1e-4
LONGEST_HOURS = 12
#: A query by melody uses no more of a tune than this.
LONGEST_HUM_SECONDS = 30
#: Beats, chords and genre hold a track's spectrogram in memory.
ANALYSIS_HOURS = 3
#: Event segmentation holds a track's samples in memory.
EVENT_MINUTES = 90
#: The lowest and highest target of the sparse encoder: kilobits a second, and decibels.
SPARSE_KBPS = (1, 1000)
SPARSE_SNR = (1, 90)
