"""Coverage of the intervals of `delays` on sparse picks. See docs/receiver-functions.md."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.processing.test_pick import sparse_picks

first = int(sys.argv[1])
for tails in (None, 3):
    scores = np.concatenate([sparse_picks(seed, tails) for seed in range(first, first + 100)])
    held = np.mean(np.abs(scores[np.isfinite(scores)]) < 1.645)
    print(f"Student's t with {tails} degrees" if tails else "normal errors", f"{held:.2f}")
