"""Show that each planted mistake changes a run by more than rounding.

Usage: python witnesses.py PORT
"""

from __future__ import annotations

import subprocess
import sys
import warnings

from witness import general, length, members, size
from witness.port import started

WITNESS_OF_KIND = {
    "general": general.witness,
    "size": size.witness,
    "length": length.witness,
    "members": members.witness,
}


def main(path: str) -> int:
    listing = subprocess.run([path, "--list"], check=True, capture_output=True, text=True).stdout
    rows = [line.split("\t") for line in listing.splitlines()]
    missing = []
    with started(path) as right:
        for name, *_, kind in rows:
            with started(path, "--mistake", name) as wrong:
                found = WITNESS_OF_KIND[kind](right, wrong, name)
            if found:
                print(f"{name}\t{found}")
            else:
                missing.append(name)
    print(f"{len(rows) - len(missing)} of {len(rows)} mistakes were shown.")
    for name in missing:
        print(f"not shown: {name}")
    return 1 if missing else 0


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", RuntimeWarning)
    sys.exit(main(sys.argv[1]))
