"""Event segmentation and remixing (Jehan 2004). Search never imports this."""
