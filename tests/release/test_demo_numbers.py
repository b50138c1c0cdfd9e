"""The comparison itself. The demo's own test applies it, so that the demo runs once."""

import shutil

import pandas as pd

from tests.release import demo_numbers


def test_a_small_change_fails_only_the_exact_comparison(tmp_path):
    shutil.copytree(demo_numbers.RELEASED, tmp_path, dirs_exist_ok=True)
    path = tmp_path / "hk/summary.csv"

    def counts_after_moving_a_moho(km):
        table = pd.read_csv(demo_numbers.RELEASED / "hk/summary.csv", dtype=str).assign(added=1)
        for column in ("H", "H_q05", "H_q95"):
            table.loc[0, column] = str(float(table.loc[0, column]) + km)
        table.to_csv(path, index=False)
        return [
            len(f(tmp_path)) for f in (demo_numbers.exact_differences, demo_numbers.disagreements)
        ]

    assert counts_after_moving_a_moho(0) == [0, 0]
    assert counts_after_moving_a_moho(0.01) == [3, 0]
    assert counts_after_moving_a_moho(3) == [3, 1]
