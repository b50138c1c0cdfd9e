"""Lines of stations over random Mohos, with waves from finite differences."""

import numpy as np

from rfinvert.core.earth_model import density_from_vp
from rfinvert.core.section_model import SectionModel, shape
from rfinvert.physics.settings import SynthSettings
from rfinvert.synthetics.sections import synthetic_line

KINDS = ("flat", "dip", "step", "notch")
SECTION = (-1, 0, 1, 0)


def random_moho(kind, reach, rng):
    """A polyline under stations within `reach` km of 0, and its parameters by name."""
    depth, side = rng.uniform(26, 42), rng.choice([-1, 1])
    if kind == "flat":
        return np.array([[0, depth]]), {"depth": depth}
    if kind == "dip":
        rise = side * 70 * np.tan(np.radians(rng.uniform(4, 12)))
        return shape("dip", [-70, 70], [depth - rise, depth + rise]), {}
    if kind == "step":
        depths = depth + side * rng.uniform(4, 10) * np.array([-0.5, 0.5])
        edge, dip = rng.uniform(-0.6, 0.6) * reach, rng.uniform(40, 110)
        names = "depth_left", "depth_right", "edge", "flank_dip"
        return shape("step", [edge], depths, dip), dict(
            zip(names, (*depths, edge, dip), strict=True)
        )
    side, dip = rng.choice([1, 1, -1]), rng.uniform(50, 110)  # most rise, as Yan's does
    depths = depth + side * (np.insert(rng.uniform(4, 10, 2), 1, 0) - 4)
    edges = rng.uniform(-0.3, 0.3) * reach + rng.uniform(6, 12) * np.array([-1, 1])
    names = "depth_left", "depth_middle", "depth_right", "edge_left", "edge_right"
    truth = dict(zip(names, (*depths, *edges), strict=True))
    return shape("notch", edges, depths, dip), truth | {
        "flank_dip_left": dip,
        "flank_dip_right": dip,
    }


def line_over(moho, rng, reach=25, stations=10, layered=False, **options):
    """The speeds are not those that the inversion assumes. A `layered` crust has a faster half."""
    vp, kappa = rng.normal(6.3, 0.15), rng.normal(1.75, 0.035)
    speeds, lines = np.array([vp]), [moho]
    if layered:
        top = min(rng.uniform(0.3, 0.6) * moho[:, 1].mean(), moho[:, 1].min() - 2)
        share, rise = top / moho[:, 1].mean(), rng.uniform(1.03, 1.08)
        speeds = vp * (share + (1 - share) / rise) * np.array([1, rise])
        lines.insert(0, np.array([[0, top]]))
    mantle = rng.normal(8.05, 0.1)
    vp, vs = np.append(speeds, mantle), np.append(speeds / kappa, mantle / 1.79)
    settings = SynthSettings(
        array=(-reach, reach, stations), seed=int(rng.integers(2**31)), **options
    )
    made = synthetic_line(SectionModel(vp, vs, density_from_vp(vp), lines), settings)
    return [one.rfs for one in made]


def random_line(seed, number):
    """The kind, the Moho, its parameters and the stations. The kinds take turns."""
    rng, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    reach, stations = rng.uniform(18, 32), int(rng.integers(5, 11))
    moho, truth = random_moho(kind, reach, rng)
    options = {"layered": rng.random() < 0.5, "snr": rng.uniform(4, 12)}
    return kind, moho, truth, line_over(moho, rng, reach, stations, **options)
