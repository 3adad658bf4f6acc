"""Generators of test material that only the benchmarks use."""
