"""Reviewing matches: users confirm or reject pairs of tracks, and songkin keeps those decisions.

- ``parties.py`` identifies the two sides of a decision, so that it stays with their audio.
- ``decisions.py`` stores and lists decisions, and puts them into the answers to queries and scans.
- ``changes.py`` works out what a new decision replaces, and what it contradicts.
- ``pending.py`` lists the pairs that still need a decision, in the order that ``search/groups/queue.py`` gave them.
- ``importing.py`` reads decisions from a CSV file.
"""
