"""One file per verb. Each imports the heavy modules inside its function, so `--help` is quick."""
