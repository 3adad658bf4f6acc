"""The names of the pitch classes."""

#: Indexed by semitones above C, as the bins of a chroma vector are.
PITCH_CLASSES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
