"""The data that training and the benchmarks share: real data sets, generated audio, and what songkin makes of them."""
