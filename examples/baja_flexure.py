"""What holds up the Sierra San Pedro Mártir, Baja California? After Lewis et al. (2001).

The depths are those in the paper's text. It gives no table, so the positions are approximate: x is
km east of the Main Gulf Escarpment, from its stations' spacing of about 15 km and from the deepest
Moho lying 20 km west of the summit. Depths without a stated error get its 11 %. The topography
is a sketch through the heights that the text names: sea level at both coasts, 1 km over the
deepest Moho, and 2.7 km at the summit.
"""

import pandas as pd

import rfinvert as ri

MOHO = {
    "Pacific coast": (-85, 33, 3),
    "deepest Moho": (-30, 40, 4),
    "OBTO": (-10, 35, 3.9),
    "SACA": (15, 26, 2.9),
    "ELAR": (28, 25, 2.8),
    "SAFE": (50, 18, 2),
    "centre of the gulf": (85, 15, 2),
}
TOPOGRAPHY = {-95: 0, -60: 500, -30: 1000, -18: 2200, -10: 2700, 0: 600, 20: 450, 50: 0, 150: 0}

moho = pd.DataFrame(MOHO, ["x", "moho_depth", "moho_depth_sd"]).T.rename_axis("station")
topography = pd.DataFrame(TOPOGRAPHY.items(), columns=["x", "elevation_m"])

found = ri.compare_flexure(
    moho, topography=topography, rift_x=0, rift_uplift=19, reference_depth=34
)
found.plot().savefig("flexure.png", dpi=200)
row = found.summary().iloc[0]
print(f"Te = {row.Te:.1f} [{row.Te_q05:.1f}, {row.Te_q95:.1f}] km; the paper has about 5 km.")
print(f"The odds of flexure against Airy isostasy are {10**row.log10_bayes_factor:.0f} to 1.")
print(found.text)
