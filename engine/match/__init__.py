"""Comparing a query's chroma with a candidate's.

``cover.py`` is the default matcher and the place to start. It finds the key and the tempo with ``trials.py``, which
scores and aligns segments with ``similarity.py`` and ``alignment.py``. ``views.py`` measures the evidence,
``evidence.py`` adds it up to a score, and ``verdict.py`` judges the pair.
``batch.py`` aligns many candidates roughly. ``chang.py`` is the published matcher.
"""
