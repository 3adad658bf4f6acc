"""The search page and its JSON API (the `web` extra)."""
