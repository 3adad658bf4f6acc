"""Answering queries.

A cover query narrows in stages. In each shard, ``shortlist.py`` looks up vectors, and ``shard.py`` runs the coarse
and the first pass. ``covers.py`` merges the shards' candidates, runs the second pass, and judges the result.
``rhythms.py`` is the rhythm query. ``scan.py`` and ``groups.py`` are built from cover queries.
"""
