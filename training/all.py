"""Make the engine's fitted files: ``python -m training.all [NAME ...] [--reuse]``, from the root of a clone.

With no name, all steps run. ``material/data.py`` explains ``--reuse`` and says where the data is looked for.
A step overwrites its file in ``engine/``, so ``git diff`` shows what it has changed.
"""

import importlib
import multiprocessing
import sys

#: Each is a module of this folder with a function `train`. A step may depend on the files of those before it.
STEPS = (
    "tempo",
    "groove",
    "key",
    "melody_tracker",
    "hum_evidence",
    "network",
    "learned",
    "verdict",
    "shingles",
    "rarity",
    "word_evidence",
)


def _train(step: str) -> None:
    importlib.import_module(f"training.{step}").train()


def main() -> None:
    """Run each step in a new process, because the engine reads each fitted file only once."""
    named = set(sys.argv[1:]) - {"--reuse"}
    if not named.issubset(STEPS):
        sys.exit(f"the steps are {', '.join(STEPS)}, and the only option is --reuse")
    for step in sorted(named or STEPS, key=STEPS.index):
        print(f"Training {step}", flush=True)
        process = multiprocessing.get_context("spawn").Process(target=_train, args=[step])
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(f"{step} has failed")


if __name__ == "__main__":
    main()
