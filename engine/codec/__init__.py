"""Readers that turn any audio file into one type, `spectra.Spectra`. Start at `source.read_audio`.

Each bitstream reader has the same layers, from the file down to the bits:

=====================  ==================================  ==============================
Layer                  AAC                                 MP3
=====================  ==================================  ==============================
The reader             `aac`                               `mp3`
Finding frames         `sync`                              `sync`, `mp3_header`
Frames to rows         `aac_frames`                        `mp3_frames`
Side information       `aac_syntax`                        `mp3_syntax`
Huffman-coded lines    `aac_syntax`                        `mp3_spectral`
Stereo and the rest    `aac_tools`                         `mp3_spectral`
Rows to a waveform     `mdct`                              `mp3_synthesis`
Constants and state    `aac_tables`                        `mp3_tables`
=====================  ==================================  ==============================

`bits`, `huffman` and `rows` serve both. The tables in ``aac.json`` and ``mp3.json`` are the standards' numbers. Every
other format is decoded by FFmpeg, in `decoder`.

`container` opens a file, with `hls` and `pieces` for a recording in several parts, and `structure` for what FFmpeg does
not tell. `tags` and `field_tags` read the tags, and `encode` writes audio.

The words used here:

- A *line* is one MDCT coefficient, as the standards call it. It becomes a *bin* once it is in a row of `Spectra`.
- A *band* is a scalefactor band: neighbouring lines that share a gain.
- A *run* is a batch of consecutive frames.
- A *piece* of a waveform is a batch of consecutive samples.
"""
