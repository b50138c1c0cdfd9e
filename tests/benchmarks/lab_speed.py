"""The forward model beside seispy's, and a LAB posterior. See docs/performance.md."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from seispy.seisfwd import SynSeis
from timing import report, seconds

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from rfinvert.core.earth_model import Layers, density_from_vp
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.workflows.executors.local import one_thread
from tests.helpers import sp_station

THICKNESS, VS = np.array([2, 8, 10, 15, 40, 0.0]), np.array([2.6, 3.4, 3.6, 3.8, 4.5, 4.3])
LAYERS = Layers(THICKNESS, 1.76 * VS, VS, density_from_vp(1.76 * VS))


def forward_model():
    model = SimpleNamespace(thickness=THICKNESS, vp=LAYERS.vp, vs=VS, rho=LAYERS.density)
    theirs, ours = SynSeis(model, 0.06, 0.1, 1024), Synthesiser(1024, 0.1, -10, 2.5)

    def their_receiver_function():
        theirs.run_fwd()
        theirs.run_deconvolution(pre_filt=None, f0=2.5, method="water")

    own = seconds(lambda: ours.radial(LAYERS, 0.06), 5000)
    report("receiver function, 6 layers, 1,024 samples", f"{1e6 * own:.1f} µs")
    for what, function in (
        ("seispy SynSeis, seismograms alone", theirs.run_fwd),
        ("seispy SynSeis, with its deconvolution", their_receiver_function),
    ):
        peer = seconds(function, 200)
        report(what, f"{1e6 * peer:.0f} µs, {peer / own:.0f} times ours", "60 times")


if __name__ == "__main__":
    report("", "measured", "target")
    with one_thread():
        forward_model()
    rfs = sp_station(count=120)
    size = ri.invert_lab(rfs).diagnostics["ess_bulk"]
    wall = seconds(lambda: ri.invert_lab(rfs), 5)
    report("LAB posterior by emcee, 120 traces", f"{wall:.2f} s, ESS {size:.0f}", "5 s, 1,000")
