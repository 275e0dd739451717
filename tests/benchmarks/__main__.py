"""Run the named benchmarks, or all: python -m tests.benchmarks [NAME...]. Each prints Markdown tables."""

import sys
from importlib import import_module

from pcov.parallel.launcher import limit_threads

NAMES = ["box", "galaxies", "job", "fits", "cluster", "painting", "reading", "survey", "samples", "boss", "desi"]
NAMES += ["bispectrum", "maps"]

if __name__ == "__main__":
    limit_threads()
    for name in sys.argv[1:] or NAMES:
        import_module(f"tests.benchmarks.{name}").run()
