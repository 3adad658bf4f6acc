"""Comparing a query's chroma with a candidate's.

``cover.py`` is the default matcher and the place to start. It finds the key with ``transposition.py``, scores and
aligns segments with ``similarity.py`` and ``alignment.py``, and judges the result with ``calibration.py``.
``batch.py`` does the same more roughly for many candidates at once. ``chang.py`` is the published matcher.
"""
