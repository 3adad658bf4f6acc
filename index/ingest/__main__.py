"""The program of a worker process, which `pool.py` starts."""

import gc

if __name__ == "__main__":
    gc.set_threshold(600_000)  # Importing numba makes many objects and no garbage.
    from .analyser import main

    main()
