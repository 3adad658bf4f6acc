"""Comparison of two tracks: transposition, similarity, alignment and calibration."""
