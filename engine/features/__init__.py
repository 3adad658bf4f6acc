"""The features of one track. Start at `extract.extract`, which returns a `description.Features`.

- Covers: `chroma` makes the chromagram, `segments` stores it, `silence` trims it, and `shingles` indexes it.
- Rhythm: `bands` measures levels, `rhythm` and `tempo` describe them, and `groove` stores and compares the result.
- `chang` and `marchand` are those papers' own front ends, which the default method never loads.
"""
