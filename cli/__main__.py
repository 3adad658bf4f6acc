"""``python -m songkin.cli``."""

from .main import main

main()
