"""Onsets, beats, chords, key and genre. Search never imports this package.

"The paper", and every bare section or equation number, is Ravelli, Richard and Daudet (2010), *Audio signal
representations for indexing in the transform domain*. As there, the work has two stages:

1. A front end (`frontend`) turns a file into mid-level representations (`midlevel`): an onset function, a chromagram
   and MFCC.
2. Beat trackers, an onset picker, chord recognisers and a genre classifier work on those alone.

`methods` says which parts each method combines, and `analyze` and `genre` run them.
"""
