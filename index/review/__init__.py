"""Reviewing matches.

- ``decisions.py`` makes decisions, keeps each with its audio, and puts them into answers.
- ``changes.py`` works out what a new decision replaces, and what it contradicts.
- ``pending.py`` lists the pairs that still need one. `groups` has ranked them, in ``search/groups/queue.py``.
- ``importing.py`` reads decisions from a CSV file.
"""
