"""Readers that turn any audio file into one type, `spectra.Spectra`. Start at `source.read_audio`."""
