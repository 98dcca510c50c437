"""Python runs this as it starts, so that child processes get the emulated cards too."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))
try:
    import card

    card.install()
finally:
    del sys.path[0]
