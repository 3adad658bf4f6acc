"""Audio or arrays in, arrays out. Knows no database and no terminal.

The public names are listed in ``__init__.pyi``. Each is imported on first use, because numba, FAISS and DuckDB are slow
to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
