"""Run the named sections, or all of them."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

SECTIONS = [
    "speed",
    "waits",
    "memory",
    "accuracy",
    "size",
    "power",
    "advice",
    "clusters",
    "categories",
    "remedies",
    "designs",
    "mixed",
    "mixed_ratings",
    "classifiers",
    "intervals",
    "sparse",
    "doses",
    "rates",
    "validation",
    "imputation",
    "dependence",
    "misfit_size",
    "subgroups",
    "blocks",
    "shrinkage",
    "study",
]

if __name__ == "__main__":
    # Every ratio is for one core. These must be set before NumPy loads, here and in R.
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}")
    versions = (f"{name} {version(name)}" for name in ("numpy", "scipy", "statsmodels"))
    print(f"{platform.machine()}, Python {platform.python_version()},", ", ".join(versions))
    for section in chosen:
        print(f"\n== {section}", flush=True)
        importlib.import_module(f"benchmarks.{section}").main()
