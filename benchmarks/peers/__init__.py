"""Other systems on the same jobs, for comparison."""
