"""Reviewing matches: users confirm or reject pairs of tracks, and songkin keeps those decisions.

- ``decisions.py`` stores decisions so that they stay with their audio, and puts them into answers.
- ``changes.py`` works out what a new decision replaces, and what it contradicts.
- ``pending.py`` lists the pairs that still need a decision, in the order that ``search/groups/__init__.py`` gave them.
- ``importing.py`` reads decisions from a CSV file.
"""
