"""Query by humming: the melody of a recording, the pitch of a lone voice, and the alignment of the two.

- At indexing, `tracker` extracts a recording's melody, and `line` stores it.
- For a query, `voice` tracks the pitch of the hum, or `midi` reads a file's notes, and `hum` makes steps of either.
- `sketch` is the coarse pass over a large shard. `matcher` runs the two passes after it, with the DTW of `alignment`.

Pitches are MIDI note numbers, which may have fractions.
"""
