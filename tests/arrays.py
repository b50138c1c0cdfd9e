"""Synthetic arrays. Each trace is the flat-layer response of the column where it converts."""

import numpy as np
from scipy import ndimage

import rfinvert as ri
from rfinvert.core.earth_model import Layers
from rfinvert.physics.synthetics import Synthesiser

KM = 111.195


def stepped_lab(east):
    """In km, at km east of the array's middle."""
    return np.where(east < 0, 80.0, 50.0)


def sp_array(rng, shape=(3, 9), count=80, lab=stepped_lab, centre=(34.0, -116.0), noise=0.04):
    """Stations 40 km apart, each on its own layered crust, over one uncertain mantle."""
    maker, blocks = Synthesiser(512, 0.25, -20, 1.0), []
    kappa, mantle = rng.normal(1.76, 0.035), 8.05 / rng.normal(1.8, 0.012)
    for i, j in np.ndindex(shape):
        north, east = 40 * (np.array([i, j]) - (np.array(shape) - 1) / 2)
        h, vp = rng.normal(30, 2), rng.normal(6.3, 0.1) * np.array([0.93, 1, 1.07])
        vs = vp / rng.normal(kappa, 0.03)
        slowness, azimuth = rng.uniform(0.098, 0.114, count), rng.uniform(0, 360, count)
        slope = [np.tan(np.arcsin(slowness * speed)) for speed in (6.3, 8.05)]
        offset = (h * slope[0] + (65 - h) * slope[1]) * np.sin(np.radians(azimuth))
        data = []
        for p, depth in zip(slowness, lab(east + offset), strict=True):
            slower = np.array([1, 0.93 if depth else 1])
            earth = Layers(
                np.array([h / 3] * 3 + [max(depth - h, 1), 0]),
                np.append(vp, 8.05 * slower),
                np.append(vs, mantle * slower),
                np.array([2.7, 2.8, 2.9, 3.3, 3.3]),
            )
            data.append(maker.trace(earth, p, "S", "psv")[:240])
        white = ndimage.gaussian_filter1d(rng.normal(size=(count, 240)), 2.8, axis=1)
        longitude = (centre[1] + east / KM / np.cos(np.radians(centre[0])) + 180) % 360 - 180
        blocks.append(
            ri.ReceiverFunctions(
                data + noise * white / white.std(),
                delta=0.25,
                start=-20,
                slowness=slowness,
                back_azimuth=azimuth,
                event_time=86_400.0 * np.arange(count),
                gaussian=1.0,
                phase="S",
                station=ri.Station(f"XX.S{i}{j}", centre[0] + north / KM, longitude, 0.0),
            )
        )
    return blocks


def step_scores(table, centre=(34.0, -116.0)):
    """Beyond one Fresnel width (85 km) from the step, where the array has coverage."""
    east = ((table.longitude - centre[1] + 180) % 360 - 180) * KM * np.cos(np.radians(centre[0]))
    sampled = ~table.pick_rejected.fillna("").str.contains("fewer")
    rows, truth = table[(east.abs() > 85) & sampled], stepped_lab(east[(east.abs() > 85) & sampled])
    return {
        "columns": len(rows),
        "resolved": np.mean(rows.status == "resolved"),
        "median_error": np.median(np.abs(rows.lab_depth - truth)),
        "pick_error": np.nanmedian(np.abs(rows.lab_pick - truth)),
        "coverage": np.mean((rows.lab_depth_q05 <= truth) & (truth <= rows.lab_depth_q95)),
        "width": np.median(rows.lab_depth_q95 - rows.lab_depth_q05),
    }
