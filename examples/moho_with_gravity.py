"""Sample rfinvert's density with emcee, together with a gravity term of your own."""

import emcee
import numpy as np

import rfinvert as ri

earth = ri.EarthModel.from_layers([41, 0], vp=[6.6, 8.1], vs=[3.72, 4.55])
model = ri.hk_model(ri.synthesize(earth, snr=10))  # or ri.hk_model("my_rfs/XX.STA")

BOUGUER, BOUGUER_SD = -100.0, 12.0  # mGal, against a crust of 35 km
SLAB = 0.0419  # mGal for each km of thickness and each kg/m3


def log_gravity(H, contrast):
    return -0.5 * ((-SLAB * contrast * (H - 35) - BOUGUER) / BOUGUER_SD) ** 2


def log_posterior(points):
    H, kappa, vp, contrast = points.T
    own_prior = -0.5 * ((contrast - 400) / 40) ** 2  # of the mantle's density over the crust's
    crust = {"H": H, "kappa": kappa, "vp": vp}
    seismic = model.log_prior(**crust) + model.log_likelihood(**crust)
    return seismic + own_prior + log_gravity(H, contrast)


start = np.random.default_rng(0).normal([39.5, 1.77, 6.4, 400], [0.2, 0.005, 0.02, 10], (48, 4))
sampler = emcee.EnsembleSampler(48, 4, log_posterior, vectorize=True)
sampler.run_mcmc(start, 1000)
H, kappa, vp, contrast = sampler.get_chain(discard=300, flat=True).T
for name, draws in {"H (km)": H, "Vp/Vs": kappa, "Vp (km/s)": vp}.items():
    print("{}: {:.2f} [{:.2f}, {:.2f}]".format(name, *np.quantile(draws, [0.5, 0.05, 0.95])))
