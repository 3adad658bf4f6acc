"""The 8xMDCT codec (Ravelli, Richard and Daudet 2008, 2010). Search loads it only to open such a file.

A signal is approximated by a few *atoms*, the functions of eight MDCT bases. In the order of encoding:

- `bases` defines the atoms, and groups them into frames.
- `encoder` chooses atoms by matching pursuit, until it has enough for a bitrate or an SNR.
- `bitplanes` turns the atoms of a frame into bytes, and back.
- `file` packs the frames into a file, and lets the rest of the engine read it as audio.
- `codec` has the public functions.

The headers of `file`, `bases` and `bitplanes` together specify version 1 of the ``.8mdct`` format.
"""
