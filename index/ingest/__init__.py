"""Finding files, analysing them in worker processes, and keeping the catalogue in step with them."""
