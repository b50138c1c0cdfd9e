"""The Moho posterior of receiver functions held in plain arrays. Writes moho.png and moho.nc."""

import numpy as np

import rfinvert as ri

# Stand-ins for your own traces: direct P and three Moho phases from 32 km, with noise.
rng = np.random.default_rng(1)
time = np.arange(-10, 40, 0.1)
slowness = rng.uniform(0.042, 0.078, 25)
qp, qs = (np.sqrt(1 / v**2 - slowness[:, None] ** 2) for v in (6.3, 3.6))
arrivals = [(0.45, 0), (0.12, 32 * (qs - qp)), (0.1, 32 * (qs + qp)), (-0.08, 64 * qs)]
arrivals += [(rng.normal(0, 0.02, (25, 1)), rng.uniform(-10, 40, (25, 1))) for _ in range(100)]
data = sum(size * np.exp(-((2.5 * (time - delay)) ** 2)) for size, delay in arrivals)

rfs = ri.ReceiverFunctions(
    data, delta=0.1, start=-10, slowness=slowness, station=ri.Station("XX.TOY", elevation=0.8)
)
moho = ri.invert_hk(rfs, vp=ri.Normal(6.3, 0.15))
print(moho)
print(moho.summary())
print("P(H > 33 km) =", np.mean(moho.draws["H"] > 33))
print(ri.stack_hk(rfs, vp=6.3))
moho.plot().savefig("moho.png", dpi=200)
moho.save("moho.nc")
