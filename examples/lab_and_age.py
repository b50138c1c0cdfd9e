"""Does the LAB off California deepen with age? The data are Table 4 of Reeves et al. (2015)."""

import pandas as pd

import rfinvert as ri

albacore = pd.DataFrame(
    [
        ("OBS07", 17.6, 57, 20),
        ("OBS08", 19.3, 60, 13),
        ("OBS10", 21.1, 64, 15),
        ("OBS11", 21.3, 65, 15),
        ("OBS13", 23.8, 45, 17),
        ("OBS15", 25.5, 51, 16),
        ("OBS18", 24.1, 66, 17),
        ("OBS19", 22.6, 56, 15),
    ],
    columns=["station", "age", "lab_depth", "lab_depth_sd"],
)
found = ri.compare_cooling(albacore)
found.plot().savefig("age.png", dpi=200)
row = found.summary().iloc[0]
print(f"As a constant, the depth is {row.depth:.0f} [{row.depth_q05:.0f}, {row.depth_q95:.0f}] km.")
print(found.models[["log10_bayes_factor", "probability"]].round(2))
print(found.text)
