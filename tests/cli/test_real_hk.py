import pandas as pd
import pytest


def run(cli, source, out, *options):
    assert cli("hk", source, "--out", out, "--no-plots", *options)[0] == 0
    return pd.read_csv(out / "summary.csv"), pd.read_csv(out / "rejected.csv")


@pytest.mark.parametrize(
    ("name", "vp", "h", "kappa"),
    [
        ("ears-ta-z16a", 6.276, 26, 1.75),
        ("rfpy-mmpy", 6.419, 36, 1.71),
        ("zhu-hk-example", 6.3, 31, 1.73),
    ],
)
def test_real_stations_agree_with_their_references(cli, shared, tmp_path, name, vp, h, kappa):
    summary, _ = run(cli, shared / "data" / name, tmp_path, "--vp", vp)
    assert summary.H.item() == pytest.approx(h, abs=1.5)
    assert summary.kappa.item() == pytest.approx(kappa, abs=0.05)


def test_q20a_is_not_resolved(cli, shared, tmp_path):
    summary, _ = run(cli, shared / "data" / "ears-ta-q20a", tmp_path)
    assert summary.status.item() != "resolved"


def test_every_file_from_ecuador_is_used_or_rejected(cli, shared, tmp_path):
    summary, rejected = run(cli, shared / "data" / "ecuador-8g", tmp_path, "--sampler", "grid")
    assert (summary.status != "failed").sum() == 18
    assert summary.n_traces.sum() + rejected.source.nunique() == 1776
    assert summary.elevation_km.between(0.005, 3).all()
