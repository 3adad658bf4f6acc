"""Features of one track. Start at `extract.extract`."""
