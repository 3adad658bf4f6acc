"""Audio or arrays in, arrays out."""
