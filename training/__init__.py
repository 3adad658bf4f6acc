"""Makes every fitted file of the engine. ``all.py`` lists the steps, and each has a module of its own."""
