"""Beats, chords, key and genre (Ravelli, Richard and Daudet 2010). Search never imports this."""
