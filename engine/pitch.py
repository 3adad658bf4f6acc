"""The pitch classes, and the major scale."""

#: Indexed by semitones above C, as the bins of a chroma vector are.
PITCH_CLASSES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
#: The semitones from the tonic to each degree.
MAJOR_SCALE = (0, 2, 4, 5, 7, 9, 11)
