"""The `songkin` command: one file per verb, with the logic in `songkin.index`."""
