"""Comparing the chroma of a query with that of a candidate, and judging the pair.

Start at ``cover.py``, the default method's matcher. It works in three steps:

1. ``trials.py`` finds the key and the tempo in which their learned chromas align best. It cuts them into pieces
   that ``similarity.py`` can align, and ``fitted.py`` makes the alignments' totals comparable.
2. If they align well, ``plays/`` tests whether they are the same recording.
3. Otherwise it measures the evidence that they are one song, and ``evidence.py`` adds it up to a score.

The result is a `Passage` (``passage.py``). ``verdict.py`` turns its score into a probability and a verdict, and
``summary.py`` into what users see. ``batch.py`` is a quick, rough form of step 1 for many candidates at once.
``chang.py`` is the matcher of the published method.
"""
