"""The crust under a station, in the one form in which it passes from stage to stage."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers, frozen
from rfinvert.core.delays import delays_per_km, vertical_slowness
from rfinvert.core.earth_model import EarthModel, density_from_vp, mudrock_vp

# Of ice, in km/s and g/cm³ (Kohnen 1974; Wittlinger and Farra 2012).
ICE_VP, ICE_VS, ICE_DENSITY = 3.87, 1.93, 0.917
TILL_VS = 1.5  # km/s, of sediment under ice
# The parameters of the Moho's form and the rock's fabric, in km, degrees and s.
SHAPE = ("moho_dip", "dip_direction", "fast_axis", "split_time", "moho_width")
# Those that are directions, and their periods in degrees.
PERIODS = {"dip_direction": 360, "fast_axis": 180}


class Layer(NamedTuple):
    """Its thickness in km, and the travel-time means of its Vp/Vs and of its Vp in km/s."""

    thickness: Floats
    kappa: Floats
    vp: Floats

    @classmethod
    def of_speeds(cls, thickness: Any, vp: Any, vs: Any) -> Layer:
        return cls(*np.broadcast_arrays(thickness, vp / vs, vp))

    @property
    def vs(self) -> Floats:
        return self.vp / self.kappa

    @property
    def times(self) -> Floats:
        """Of P and of S straight through it, in s, along the first axis."""
        return np.array([self.thickness / self.vp, self.thickness / self.vs])

    def vertical_times(self, slowness: float) -> tuple[Floats, Floats]:
        """Of P and of S of `slowness` s/km, in s: the thickness times their vertical slownesses."""
        qp, qs = (vertical_slowness(speed, slowness) for speed in (self.vp, self.vs))
        return self.thickness * qp, self.thickness * qs

    def delays(self, slowness: float) -> Floats:
        """What it adds to the delays of Ps, PpPs and PpSs+PsPs, in s, along the first axis."""
        return self.thickness * delays_per_km(self.kappa, self.vp, slowness)

    def at_vp(self, vp: Floats | float, slowness: float) -> Layer:
        """The layer of another Vp that gives the same delays at `slowness` s/km."""
        old, new = vertical_slowness(self.vp, slowness), vertical_slowness(vp, slowness)
        qs = vertical_slowness(self.vs, slowness) * new / old
        thickness = self.thickness * old / new
        return Layer(thickness, vp * np.hypot(qs, slowness), vp + np.zeros_like(thickness))

    def rows(self, index: Any) -> Layer:
        return Layer(*(values[index] for values in self))


NO_COVER = Layer(np.zeros(1), np.ones(1), np.ones(1))


def merged(layers: Sequence[Layer]) -> Layer:
    """One layer with the thickness and times of `layers`. Where those are 0, it is the last."""
    if len(layers) == 1:
        return layers[0]
    thickness = np.sum([layer.thickness for layer in layers], axis=0)
    p_time, s_time = np.sum([layer.times for layer in layers], axis=0)
    present = p_time > 0
    kappa = np.divide(s_time, p_time, out=layers[-1].kappa.copy(), where=present)
    return Layer(
        thickness, kappa, np.divide(thickness, p_time, layers[-1].vp.copy(), where=present)
    )


@dataclass(frozen=True, eq=False)
class Crust:
    """Crusts that may lie under one station. Every array has one row for each draw.

    From the station down come any `ice`, any `sediment`, and `rock` to the Moho.

    Attributes:
        water: Its depth over the station, in km.
        shape: Those of SHAPE that were inferred.
    """

    rock: Layer
    sediment: Layer | None = None
    ice: Layer | None = None
    water: float = 0.0
    shape: Mapping[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        def column(values: Floats) -> Floats:
            return frozen(np.ravel(values))

        for name, layer in self.layers.items():
            object.__setattr__(self, name, Layer(*map(column, layer)))
        object.__setattr__(self, "shape", {name: column(x) for name, x in self.shape.items()})

    @classmethod
    def of(cls, draws: Mapping[str, Floats], water: float = 0.0) -> Crust:
        """The inverse of `parameters`. Speeds that `draws` lack, as those of `lab` do, are NaN."""
        depth = draws["H"]
        kappa, vp = (draws.get(name, np.full(depth.shape, math.nan)) for name in ("kappa", "vp"))
        cover = sum(draws.get(name, 0) for name in ("ice_thickness", "sediment_thickness"))
        rock = Layer(
            depth - cover, draws.get("basement_kappa", kappa), draws.get("basement_vp", vp)
        )
        ice = sediment = None
        if "ice_thickness" in draws:
            times = Layer(depth, kappa, vp).times - rock.times
            ice, sediment = _ice_and_till(
                draws["ice_thickness"], draws["sediment_thickness"], times
            )
        elif "sediment_thickness" in draws:
            sediment = Layer.of_speeds(*(draws[f"sediment_{x}"] for x in ("thickness", "vp", "vs")))
        return cls(rock, sediment, ice, water, {x: draws[x] for x in SHAPE if x in draws})

    @classmethod
    def chosen(cls, crusts: Sequence[Crust], choice: Integers) -> Crust:
        """Each row from the one of `crusts` that `choice` numbers. They have the same parts."""
        layers: Any = {
            name: Layer(*np.choose(choice, [np.array(crust.layers[name]) for crust in crusts]))
            for name in crusts[0].layers
        }
        shape = {x: np.choose(choice, [each.shape[x] for each in crusts]) for x in crusts[0].shape}
        return cls(**layers, water=crusts[0].water, shape=shape)

    def parameters(self, elevation: float = math.nan) -> dict[str, Floats]:
        """Its draws by their columns in summary.csv, under a station at `elevation` km."""
        whole = self.whole
        draws = {"H": whole.thickness, "kappa": whole.kappa, "vp": whole.vp}
        if self.ice:
            draws["ice_thickness"] = self.ice.thickness
        if self.sediment:
            draws["sediment_thickness"] = self.sediment.thickness
        if self.sediment and not self.ice:  # the speeds of till are hardly measured
            draws |= {"sediment_vp": self.sediment.vp, "sediment_vs": self.sediment.vs}
        if self.cover:
            draws |= {"basement_kappa": self.rock.kappa, "basement_vp": self.rock.vp}
        draws |= self.shape
        draws["poisson"] = 0.5 - 0.5 / (whole.kappa**2 - 1)
        if math.isfinite(elevation):
            draws["moho_depth"] = self.moho_depth(elevation)
        return draws

    @property
    def layers(self) -> dict[str, Layer]:
        """Those that it has, from the top down."""
        every = {"ice": self.ice, "sediment": self.sediment, "rock": self.rock}
        return {name: layer for name, layer in every.items() if layer}

    @property
    def cover(self) -> Layer | None:
        """The ice and the sediment as one layer, or None on bare rock."""
        above = list(self.layers.values())[:-1]
        return merged(above) if above else None

    @property
    def whole(self) -> Layer:
        """All from the station to the Moho as one layer, whose thickness is H."""
        return merged(list(self.layers.values()))

    @property
    def cover_thickness(self) -> Floats:
        """How far the rock lies under the station, in km."""
        return cover.thickness if (cover := self.cover) else np.zeros_like(self.rock.thickness)

    @property
    def thickness(self) -> Floats:
        """H: how far the Moho lies under the station, in km."""
        return self.cover_thickness + self.rock.thickness

    def moho_depth(self, elevation: float) -> Floats:
        """In km below sea level, under a station at `elevation` km."""
        return self.thickness - elevation

    def delays(self, slowness: float) -> Floats:
        """Of the Moho's Ps, PpPs and PpSs+PsPs, in s, along the first axis."""
        return np.sum([layer.delays(slowness) for layer in self.layers.values()], axis=0)

    def _mapped(self, function: Callable[[Floats], Any]) -> Crust:
        layers: Any = {name: Layer(*map(function, x)) for name, x in self.layers.items()}
        return replace(self, **layers, shape={name: function(x) for name, x in self.shape.items()})

    def rows(self, index: Any) -> Crust:
        """The draws that a NumPy index picks."""
        return self._mapped(lambda values: values[index])

    def median(self) -> Crust:
        """One row, with the cover's median speeds, and the Moho at its median depth."""
        cover: Any = {
            name: Layer.of_speeds(*np.median([x.thickness, x.vp, x.vs], axis=1))
            for name, x in self.layers.items()
            if name != "rock"
        }
        middle = replace(self._mapped(np.median), **cover)
        thickness = np.median(self.thickness) - middle.cover_thickness
        return replace(middle, rock=middle.rock._replace(thickness=thickness))

    def followed_by(self, more: Crust) -> Crust:
        """Its layers, with the draws of `more`, which has the same ones, after its own."""
        layers: Any = {x: Layer(*np.hstack([y, more.layers[x]])) for x, y in self.layers.items()}
        return Crust(**layers, water=self.water)

    def over(self, mantle: EarthModel) -> EarthModel:
        """`mantle`, with the first draw in the place of its own crust."""
        bare = mantle.with_crust(self.thickness[0], self.rock.kappa[0], self.rock.vp[0])
        depth, nodes = 0.0, list[Any]()
        for name, layer in list(self.layers.items())[:-1]:
            thickness, vp, vs = layer.thickness[0], layer.vp[0], layer.vs[0]
            density = ICE_DENSITY if name == "ice" else density_from_vp(vp)
            if thickness > 0:
                nodes += [(depth, vp, vs, density), (depth + thickness, vp, vs, density)]
                depth += thickness
        if not nodes:
            return bare
        below = [np.append(depth, bare.depth[1:]), bare.vp, bare.vs, bare.density]
        depths, vps, vss, densities = np.hstack([np.array(nodes).T, np.array(below)])
        return EarthModel(depths, vps, vss, densities)


def _ice_and_till(ice: Floats, till: Floats, times: Floats) -> tuple[Layer, Layer]:
    """From their thicknesses. Their usual speeds are scaled to give both together their `times`."""
    usual = (
        Layer.of_speeds(ice, ICE_VP, ICE_VS),
        Layer.of_speeds(till, mudrock_vp(np.array(TILL_VS)), TILL_VS),
    )
    p_factor, s_factor = merged(usual).times / times
    top, bed = (Layer.of_speeds(x.thickness, p_factor * x.vp, s_factor * x.vs) for x in usual)
    return top, bed
