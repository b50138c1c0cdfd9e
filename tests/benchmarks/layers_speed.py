"""The layered sampler beside BayesBay, and hk on sediment. See docs/performance.md."""

import sys
import time
from pathlib import Path
from types import SimpleNamespace

import bayesbay as bb
import numpy as np
from seispy.seisfwd import SynSeis
from timing import report, seconds

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from rfinvert.core.earth_model import Layers
from rfinvert.inversion.layered.posterior import make_sampler, run_to_end
from rfinvert.inversion.layered.prior import COUNT
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.physics.settings import SynthSettings
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.workflows.executors.local import one_thread
from tests.helpers import synthetic_rfs
from tests.random_earths import covered_earth

PULSE = np.exp(-((2 * np.pi * np.fft.rfftfreq(512, 0.25) / 4) ** 2))
OURS = Synthesiser(320, 0.25, 0, 2.0)


def layers_in(state):
    vs, sites = state["earth"]["vs"], state["earth"]["discretization"]
    thickness = np.append(np.diff(np.append(0, (sites[1:] + sites[:-1]) / 2)), 0)
    return Layers(thickness, 1.76 * vs, vs, 0.77 + 0.56 * vs)


def seispy_forward(state):
    earth = layers_in(state)
    maker = SynSeis(SimpleNamespace(**vars(earth), rho=earth.density), 0.06, 0.25, 512)
    maker.run_fwd()
    radial, up = (np.fft.rfft(x[0].data) for x in (maker.rstream, maker.zstream))
    ratio = radial * up.conj() / (np.abs(up) ** 2 + 1e-12)
    return np.fft.irfft(ratio * PULSE)[:120:2] / np.fft.irfft(PULSE)[0]


def own_forward(state):
    return OURS.radial(layers_in(state), 0.06)[:120:2]


def bayesbay_rate(observed, forward, steps):
    vs = bb.prior.UniformPrior("vs", vmin=1.5, vmax=4.8, perturb_std=0.1)
    earth = bb.discretization.Voronoi1D(
        "earth", 0, 70, 2, n_dimensions_min=2, n_dimensions_max=20, parameters=[vs]
    )
    noise = {"std_min": 1e-3, "std_max": 0.1, "std_perturb_std": 2e-3, "noise_is_correlated": True}
    noise |= {"correlation_min": 0.01, "correlation_max": 0.95, "correlation_perturb_std": 0.05}
    target = bb.likelihood.Target("rf", observed, **noise)
    likelihood = bb.likelihood.LogLikelihood([target], [forward])
    space = bb.parameterization.Parameterization(earth)
    inversion = bb.BayesianInversion(space, likelihood, n_chains=1)
    inversion.run(n_iterations=20, verbose=False)
    start = time.perf_counter()
    inversion.run(n_iterations=steps, burnin_iterations=steps // 2, verbose=False)
    return steps / (time.perf_counter() - start)


if __name__ == "__main__":
    rfs = synthetic_rfs(covered_earth(np.random.default_rng(0))[0], SynthSettings())
    report("", "measured", "target")
    with one_thread():
        settings = LayerSettings().at(rfs.station, has_sp=False)
        sampler = make_sampler([rfs], None, settings)[0]
        sampler.step()
        start = time.perf_counter()
        run_to_end(sampler)
        wall = time.perf_counter() - start
        rate = settings.steps * settings.runs * settings.temperatures / wall
        report("layers, proposals a second", f"{rate:,.0f}", "15,000")
        report("  of which modelled a new Earth", f"{sampler.modelled / wall:,.0f}")
        report("  whole run", f"{wall:.0f} s, {sampler.draws[..., COUNT].mean():.1f} layers")
        observed = np.interp(0.5 * np.arange(60), rfs.time, rfs.data.mean(axis=0))
        for name, forward, steps in (
            ("seispy", seispy_forward, 4000),
            ("our", own_forward, 40_000),
        ):
            rate = bayesbay_rate(observed, forward, steps)
            report(f"BayesBay, one stack and slowness, {name} forward model", f"{rate:,.0f}")
    report("hk at a sediment station", f"{seconds(lambda: ri.invert_hk(rfs), 3):.1f} s", "15 s")
