"""How often intervals hold the truth, for the benchmarks of profiles."""

import pandas as pd


def intervals_report(intervals):
    """From rows of a parameter's name, its truth, its median and its interval."""
    found = pd.DataFrame(intervals, columns=["name", "truth", "median", "low", "high"])
    found["held"] = found.truth.between(found.low, found.high)
    found["width"], found["error"] = found.high - found.low, (found["median"] - found.truth).abs()
    how = {"truth": "size", "held": "mean", "width": "median", "error": "median"}
    return found.groupby("name").agg(how).rename(columns={"truth": "count"})
