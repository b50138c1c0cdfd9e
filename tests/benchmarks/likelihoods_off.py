"""Switch off each inversion's likelihood in turn, and check that a test of it then fails."""

import argparse
import pkgutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))


def giving(change):
    """A replacement for a function, which applies `change` to what that returns."""
    return lambda function: lambda *given, **named: change(function(*given, **named))


def without_power(advance):
    def step(rows, powers, *rest):
        return np.zeros_like(advance(rows, 0 * powers, *rest))

    return step


def of_a_flat_table(as_mixture):
    return lambda log_h, log_kappa, table: as_mixture(log_h, log_kappa, np.ones_like(table))


ZERO, ONE = giving(np.zeros_like), giving(np.ones_like)
FLAT_MATCH = giving(lambda found: found._replace(log_likelihood=0 * found.log_likelihood))
PULSES = "inversion.crust.phases:pulse_ratios"
WAVEFORM = "inversion.crust.cover.waveform_fit:CoverFit.log_likelihood"
FIELD = "tectonics.likelihood:Likelihood.log_density"
HARD = "inversion/test_hard_stations.py::"

# What is replaced, by what, and the test that must notice.
CASES = {
    "Moho": (PULSES, ONE, "inversion/test_moho.py::test_a_clear_moho_is_resolved"),
    "Moho at a known Vp": (
        PULSES,
        ONE,
        "inversion/test_moho.py::test_intervals_do_not_lean_on_the_vp_prior",
    ),
    "sediment": (WAVEFORM, ZERO, HARD + "test_the_moho_is_found_beneath_sediment"),
    "Moho under sediment": (PULSES, ONE, HARD + "test_the_moho_is_found_beneath_sediment"),
    "ice": (WAVEFORM, ZERO, HARD + "test_ice_of_a_given_thickness_by_the_command"),
    "sea floor": (WAVEFORM, ZERO, HARD + "test_an_abyssal_plain"),
    "surface waves in hk": (
        "inversion.crust.dispersion.likelihood:DispersionLikelihood.log_likelihood",
        ZERO,
        "inversion/test_moho_dispersion.py::test_surface_waves_correct_a_wrong_prior_on_vp",
    ),
    "mid-crust": (
        "inversion.crust.mid_crust:moho_likelihood",
        giving(lambda x: type(x)(**vars(x) | {"moho": x.moho**0, "weak": x.weak**0})),
        HARD + "test_a_mid_crustal_interface_of_either_sign",
    ),
    "Moho step": (PULSES, ONE, "inversion/test_back_azimuth.py::test_a_step_like_that_at_dan"),
    "dip": (
        "inversion.oblique.posterior:fit_crusts",
        FLAT_MATCH,
        "inversion/test_rough_moho.py::test_a_dip_is_found_and_corrected_for",
    ),
    "array": (
        "inversion.array.station:as_mixture",
        of_a_flat_table,
        "workflows/test_array.py::test_weak_stations_are_resolved_together",
    ),
    "crust from Sp": (
        "inversion.lab.misfit:Residuals.log_density",
        ZERO,
        "inversion/test_lab.py::test_intervals_cover_random_labs",
    ),
    "lab": (
        "inversion.lab.drops:Quadratic.averaged",
        ZERO,
        "inversion/test_lab.py::test_intervals_cover_random_labs",
    ),
    "layers": (
        "inversion.layered.chain:advance",
        without_power,
        "inversion/test_layers.py::test_the_band_covers_random_earths",
    ),
    "refraction": (
        "inversion.refraction.noise:PickNoise.log_likelihood",
        ZERO,
        "inversion/test_refraction.py::test_flat_layers_have_no_fault",
    ),
    "ccp": (
        "inversion.ccp.column:_log_ratios",
        ZERO,
        "imaging/test_ccp.py::test_a_step_in_the_lab_is_mapped_across_the_date_line",
    ),
    "cluster": (
        "clustering.items:fit_moho",
        giving(lambda found: (np.ones_like(found[0]), found[1])),
        "clustering/test_clusters.py::test_a_portrait_has_the_crust_and_the_lags_of_its_phases",
    ),
    "pooling": (
        "clustering.pooling:_rows",
        giving(lambda rows: rows * [1, 1, 1, 1, 0, 1]),
        "clustering/test_pooling.py::test_pooling_helps_poor_stations",
    ),
    "geometry": (
        "inversion.geometry.stacks:Profile.log_likelihood",
        ZERO,
        "inversion/test_geometry.py::test_a_step_is_found_and_measured_despite_wrong_hints",
    ),
    "stretch": (
        FIELD,
        ZERO,
        "tectonics/test_commands.py::test_the_stretching_example_rejects_uniform_stretching",
    ),
    "flexure": (
        FIELD,
        ZERO,
        "tectonics/test_commands.py::test_flexure_along_a_line_of_longitude_and_latitude",
    ),
    "age": (
        FIELD,
        ZERO,
        "tectonics/test_commands.py::"
        "test_eight_stations_cannot_tell_cooling_from_a_constant_but_a_wide_range_can",
    ),
}


class StaleCaseError(Exception):
    """A case no longer fits the code, so that it would prove nothing."""


class Failures(list):
    """A pytest plugin that keeps the first line of each test's failure."""

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.append(report.longrepr.reprcrash.message.splitlines()[0][:100])


def owner_and_name(target):
    """The module or class that holds the target, and the target's name in it."""
    module, _, path = target.partition(":")
    owner, _, name = path.rpartition(".")
    return pkgutil.resolve_name(f"rfinvert.{module}:{owner}"), name


def failures(target, replacement, test):
    owner, name = owner_and_name(target)
    switched_off, calls, errors = replacement(getattr(owner, name)), [], []

    def watched(*given, **named):
        calls.append(target)
        try:
            return switched_off(*given, **named)
        except (AttributeError, KeyError, TypeError) as error:  # a station would pass for failed
            errors.append(error)
            raise

    found, options = Failures(), ["-m", "", "-n0", "-xqq", "--tb=no", "-rN", "--disable-warnings"]
    with mock.patch.object(owner, name, watched):
        pytest.main([*options, str(ROOT / "tests" / test)], plugins=[found])
    if errors:
        raise StaleCaseError(f"the replacement of {target} does not fit it") from errors[0]
    if not calls:
        raise StaleCaseError(f"{test} never calls {target}")
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    unnoticed = 0
    for name in parser.parse_args().names:
        found = failures(*CASES[name])
        print(f"{name}: {found[0] if found else 'NO TEST FAILED'}", flush=True)
        unnoticed += not found
    sys.exit(unnoticed)
