"""Compare a demo folder with the numbers of release 0.2.0, or of the newer `hk`, `lab`, `stretch`.

Usage: python tests/release/demo_numbers.py [--exact] FOLDER

With --exact every released cell must be as it was, which holds on one kind of processor until a
method changes. Without it, the estimates must agree with the released ones within their intervals.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

RELEASED = Path(__file__).parent / "demo"
ESTIMATES = {"hk": ("H", "kappa"), "lab": ("lab_depth",), "stretch": ("beta", "delta")}
# A better method may move an estimate, but an interval that halves or doubles needs a look.
WIDTH_FACTOR = 2.0


def _table(path, **options):
    return pd.read_csv(path, dtype=str, keep_default_na=False, **options)


def _changed_cells(released, today):
    if len(today) != len(released):
        yield f"{len(today)} rows, not {len(released)}"
        return
    for column in released:
        if column not in today:
            yield f"no column {column}"
            continue
        for row, then, now in zip(
            released.iloc[:, 0], released[column], today[column], strict=True
        ):
            if now != then:
                yield f"{column} of {row} is {now!r}, not {then!r}"


def exact_differences(folder):
    """Every released cell, and the verdict. Added columns and files are no difference."""
    found = []
    for path in sorted(x for x in RELEASED.rglob("*") if x.is_file()):
        name = path.relative_to(RELEASED)
        if not (folder / name).is_file():
            found.append(f"{name}: missing")
        elif path.suffix == ".csv":
            found += [f"{name}: {x}" for x in _changed_cells(_table(path), _table(folder / name))]
        elif path.read_text("utf-8") != (folder / name).read_text("utf-8"):
            found.append(f"{name}: the text has changed")
    return found


def _disagreements(then, now, name):
    low, high = now[f"{name}_q05"], now[f"{name}_q95"]
    if not low <= then[name] <= high:
        yield f"the released {name} of {then[name]:.4g} is outside [{low:.4g}, {high:.4g}]"
    widening = (high - low) / (then[f"{name}_q95"] - then[f"{name}_q05"])
    if not 1 / WIDTH_FACTOR <= widening <= WIDTH_FACTOR:
        yield f"the interval of {name} is {widening:.2g} times as wide"


def disagreements(folder):
    """Released medians outside today's intervals, much changed widths, and changed statuses."""
    found = []
    for stage, names in ESTIMATES.items():
        released, today = (
            pd.read_csv(root / stage / "summary.csv", index_col="station")
            for root in (RELEASED, folder)
        )
        found += [f"{stage}: no row for {x}" for x in released.index.difference(today.index)]
        for station in released.index.intersection(today.index):
            then, now = released.loc[station], today.loc[station]
            faults = [fault for name in names for fault in _disagreements(then, now, name)]
            if now.get("status") != then.get("status"):
                faults.append(f"{now.get('status')}, not {then.get('status')}")
            found += [f"{stage}, {station}: {fault}" for fault in faults]
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="what `rfinvert demo --out FOLDER` wrote")
    parser.add_argument("--exact", action="store_true", help="every cell must be as it was")
    arguments = parser.parse_args()
    lines = (exact_differences if arguments.exact else disagreements)(arguments.folder)
    print("\n".join(lines) or "The demo agrees with the release.")
    sys.exit(bool(lines))
