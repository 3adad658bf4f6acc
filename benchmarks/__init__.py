"""Measures songkin. Each page of the manual with a table has a module of the same name, which makes that table.

Run one from the root of a clone: ``python -m benchmarks.PAGE [PART ...] [--write] [--reuse]``. With no part named, all
run. ``--write`` puts the page's table into ``docs/``, and other tables are only printed. ``training/material/data.py``
explains ``--reuse``. Nothing here writes a fitted file.
"""
