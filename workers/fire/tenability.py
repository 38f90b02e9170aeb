"""Visibility and doses of gas and heat, on arrays with time last.

Time is in seconds, CO and HCN in ppm, CO2 and O2 in % by volume, and temperature in C.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from workers.inputs.settings import Array

UNITS = {
    "optical_density": "1/m",
    "visibility": "m",
    "temperature": "C",
    "co": "ppm",
    "co2": "%",
    "o2": "%",
    "hcn": "ppm",
    "fed": "",
    "fed_iso": "",
    "fed_heat": "",
}
"""What every fire solver gives for a volume."""

SIGN_FACTOR = 3
"""Visibility times the extinction coefficient, for a sign that reflects light."""
FARTHEST = 30
"""The most that visibility can be, in m."""
KELVIN = 273.15
STEFAN_BOLTZMANN = 5.670374e-8


def visibility(optical_density: Any) -> Array:
    """How far a reflecting sign is seen, in m: 3 / extinction coefficient, and at most 30."""
    return SIGN_FACTOR / np.maximum(
        np.log(10) * np.asarray(optical_density), SIGN_FACTOR / FARTHEST
    )


def fed(time: Array, *, co: Any, co2: Any, o2: Any, hcn: Any = 0.0) -> Array:
    """The fractional effective dose of gas as FDS computes it, for light work.

    Per minute: (2.764e-5 CO^1.036 + (exp(HCN / 43) - 1) / 220) exp(0.1903 CO2 + 2.0004) / 7.1,
    plus exp(0.54 (20.9 - O2) - 8.13) where there is less than 20 % oxygen.
    """
    # Past 4,300 ppm the dose is reached at once, and the exponential would overflow.
    cyanide = np.expm1(np.clip(hcn, 0, 4300) / 43) / 220
    breathing = np.exp(0.1903 * co2 + 2.0004) / 7.1
    hypoxia = np.where(o2 >= 20, 0, np.exp(0.54 * (20.9 - o2) - 8.13))
    return _dose(time, (2.7641667e-5 * _power(co, 1.036) + cyanide) * breathing + hypoxia)


def fed_iso(time: Array, *, co: Any, co2: Any, hcn: Any = 0.0) -> Array:
    """The dose of gas in ISO 13571's form.

    Per minute: CO v / 35000 + (HCN v)^2.36 / 1.2e6, with v = exp(CO2 / 5).
    """
    breathing = np.exp(co2 / 5)
    return _dose(
        time, np.maximum(co, 0) * breathing / 35000 + _power(hcn * breathing, 2.36) / 1.2e6
    )


def fed_heat(time: Array, *, temperature: Any, heat_flux: Any = 0.0) -> Array:
    """The dose of heat in ISO 13571's form, for a clothed person.

    Per minute: T^3.61 / 4.1e8, plus q^1.9 / 4.2 where the radiant flux q is 2.5 kW/m2 or more.
    """
    radiant = _power(np.where(heat_flux < 2.5, 0, heat_flux), 1.9) / 4.2
    return _dose(time, _power(temperature, 3.61) / 4.1e8 + radiant)


def layer_flux(temperature: Any) -> Array:
    """What a black layer of smoke radiates, in kW/m2."""
    return STEFAN_BOLTZMANN / 1000 * np.square(np.square(temperature + KELVIN))


def upper_share(layer_height: Any, bottom: Any, top: Any) -> Array:
    """The share of the heights from `bottom` to `top` that the upper layer fills."""
    return np.clip((top - layer_height) / (top - bottom), 0, 1)


def volume_outputs(
    time: Array,
    volumes: Sequence[str],
    *,
    optical_density: Array,
    temperature: Array,
    co: Array,
    co2: Array,
    o2: Array,
    hcn: Any = 0.0,
    heat_flux: Any = 0.0,
) -> dict[str, xr.Variable]:
    """All of `UNITS` and the `volume` coordinate, to go into an `xarray.Dataset`.

    The means lie along `(volume, time)`, or `(run, volume, time)`. The flux is in kW/m2.
    """
    values = {
        "optical_density": optical_density,
        "visibility": visibility(optical_density),
        "temperature": temperature,
        "co": co,
        "co2": co2,
        "o2": o2,
        "hcn": hcn + np.zeros_like(co),
        "fed": fed(time, co=co, co2=co2, o2=o2, hcn=hcn),
        "fed_iso": fed_iso(time, co=co, co2=co2, hcn=hcn),
        "fed_heat": fed_heat(time, temperature=temperature, heat_flux=heat_flux),
    }
    dims = ("run", "volume", "time")[-optical_density.ndim :]
    found = {name: xr.Variable(dims, v, {"units": UNITS[name]}) for name, v in values.items()}
    return found | {"volume": xr.Variable("volume", np.array(volumes, dtype=str))}


def _power(value: Any, exponent: float) -> Array:
    """Solvers' round-off can leave a concentration just below zero."""
    value = np.maximum(value, 0.0)
    return np.power(value, exponent, out=np.zeros_like(value), where=value != 0)


def _dose(time: Array, per_minute: Array) -> Array:
    """The running integral, by trapezia."""
    dose = np.zeros(np.broadcast_shapes(np.shape(per_minute), time.shape))
    rate = np.broadcast_to(per_minute, dose.shape)
    np.cumsum((rate[..., 1:] + rate[..., :-1]) * (np.diff(time) / 120), -1, out=dose[..., 1:])
    return dose
