"""The verbs, by topic. They load the heavy modules only once they run, so that `--help` is quick."""
