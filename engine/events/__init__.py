"""Event segmentation and remixing, after Jehan (2004), *Event-synchronous music analysis/synthesis*.

Sections and equations in these modules are that paper's. Search never imports them.

- `auditory` makes the auditory spectrogram, from which `resonators` tracks the beat.
- `segmentation` divides audio into events, and describes each.
- `clustering` finds events that sound alike.
- `remix` joins events into new audio, and has the public functions.
"""
