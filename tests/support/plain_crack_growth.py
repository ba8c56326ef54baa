"""The oracle for the crack growth engine: plain Monte Carlo, cycle by cycle, in double precision.

Every flaw of every part is drawn and grown, every inspection is a coin toss, and the equations are
written as published, for any angle. It shares one thing with the engine: the tube's geometry
factors, which are this project's own fit and are tested against Chapuliot's table.
"""

import numba
import numpy as np
from numpy import cos, pi, sin, sqrt, where
from scipy.special import expit

from ndescope.risk.fracture.geometries.surface_tube import factors as surface_tube

STRESSES = ("static_tension", "static_bending", "alternating_tension", "alternating_bending")


def _ellipse(x, v, phi):
    y, flat = 1 / x, x <= 1
    q = 1 + 1.464 * np.minimum(x, y) ** 1.65
    m1 = where(flat, 1.13 - 0.09 * x, sqrt(y) * (1 + 0.04 * y))
    m2 = where(flat, -0.54 + 0.89 / (0.2 + x), 0.2 * y**4)
    m3 = where(flat, 0.5 - 1 / (0.65 + x) + 14 * np.abs(1 - x) ** 24, -0.11 * y**4)
    g = 1 + (0.1 + 0.35 * where(flat, 1, y) * v**2) * (1 - sin(phi)) ** 2
    angle = where(flat, (x * cos(phi)) ** 2 + sin(phi) ** 2, (y * sin(phi)) ** 2 + cos(phi) ** 2)
    return (m1 + m2 * v**2 + m3 * v**4) * g * angle**0.25 / sqrt(q)


def plate_factors(a, c, t, b, phi):
    x, y, v = a / c, c / a, a / t
    f = _ellipse(x, v, phi) / sqrt(cos(pi * c / (2 * b) * sqrt(v)))
    g11 = where(x <= 1, -0.34 - 0.11 * x, -0.04 - 0.41 * y)
    g12 = where(x <= 1, 0, 0.55 - 1.93 * y**0.75 + 1.38 * y**1.5)
    g21 = where(x <= 1, -1.22 - 0.12 * x, -2.11 + 0.77 * y)
    g22 = 0.55 + where(x <= 1, 0.47 * x**1.5 - 1.05 * x**0.75, 0.14 * y**1.5 - 0.72 * y**0.75)
    h1, h2 = 1 + g11 * v + g12 * v**2, 1 + g21 * v + g22 * v**2
    return f, f * (h1 + (h2 - h1) * sin(phi) ** (0.2 + np.minimum(x, y) + 0.6 * v))


def hole_factors(a, c, t, r, b, n, phi):
    x, y, v = a / c, c / a, a / t
    g3 = where(x <= 1, 1 + 0.04 * x, 1.13 - 0.09 * y) * (1 + 0.1 * (1 - cos(phi)) ** 2)
    g4 = where(x <= 1, 1 - 0.7 * (1 - v) * (x - 0.2) * (1 - x), 1)
    width = cos(pi * r / (2 * b)) * cos(pi * (2 * r + n * c) * sqrt(v) / (4 * (b - c) + 2 * n * c))
    f = _ellipse(x, v, phi) * g3 * (0.85 + 0.15 * v**0.25) * g4 / sqrt(width)
    if n == 1:
        f = f * sqrt((4 / pi + a * c / (2 * t * r)) / (4 / pi + a * c / (t * r)))

    def g2(mu):
        s = 1 / (1 + c / r * cos(mu * phi))
        return (1 + 0.358 * s + 1.425 * s**2 - 1.578 * s**3 + 2.156 * s**4) / (1 + 0.13 * s**2)

    def h(flat_terms, deep_terms):
        terms = zip((1, 2, 3), flat_terms, deep_terms, strict=True)
        return 1 + sum(
            v**k * where(x <= 1, p + q * x + s * x**2, u + w * y) for k, (p, q, s), (u, w) in terms
        )

    h1 = h(
        [(-0.43, -0.74, -0.84), (1.25, -1.19, 4.39), (-1.94, 4.22, -5.51)],
        [(-2.07, 0.06), (4.35, 0.16), (-2.93, -0.30)],
    )
    h2 = h(
        [(-1.5, -0.04, -1.73), (1.71, -3.17, 6.84), (-1.28, 2.71, -5.22)],
        [(-3.64, 0.37), (5.87, -0.49), (-4.32, 0.53)],
    )
    e = where(x <= 1, 0.1 + 1.3 * v + 1.1 * x - 0.7 * x * v, 0.2 + y + 0.6 * v)
    return f * g2(0.85), f * g2(0.85 - 0.25 * v**0.25) * (h1 + (h2 - h1) * sin(phi) ** e)


@numba.njit
def _tube_factors(x, v, k):
    out = np.empty((4, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i], out[3, i] = surface_tube(x[i], v[i], k[i])
    return out


def tip_factors(geometry, a, c, t):
    """(tension, bending) at the deep tip, then at the surface."""
    b = geometry.get("width", 1e9) / 2
    match geometry["kind"]:
        case "through_plate":
            return [(f := 1 / sqrt(cos(pi * a / (2 * b))), f)] * 2
        case "surface_plate":
            return [plate_factors(a, c, t, b, phi) for phi in (pi / 2, 0.0)]
        case "corner_hole":
            r, n = geometry["hole_diameter"] / 2, geometry.get("cracks", 1)
            return [hole_factors(a, c, t, r, b, n, phi) for phi in (pi / 2, 0.0)]
    return _tube_factors(a / c, a / t, 2 * t / geometry["outer_diameter"]).reshape(2, 2, -1)


def rate(material, coefficient, k_min, k_max, length):
    """da/dN; `length` is the crack's size in the small-crack term, in metres."""
    if material["law"] == "paris":
        return coefficient * (np.maximum(k_max, 0) - np.maximum(k_min, 0)) ** material["m"]
    a0, a1 = (0.825 - 0.34 * 2 + 0.05 * 4) * sqrt(cos(pi * 0.15)), (0.415 - 0.071 * 2) * 0.3
    a3 = 2 * a0 + a1 - 1
    k_range, r = k_max - k_min, k_min / np.maximum(k_max, 1e-9)
    cubic = a0 + a1 * r + (1 - a0 - a1 - a3) * r**2 + a3 * r**3
    f = where(r >= 0, np.maximum(r, cubic), a0 + a1 * np.maximum(r, -2))
    plus, w = material["Cth_plus"], sqrt(length / (length + 38.1e-6))
    cth = where(r >= 0, plus, 0.1)
    with np.errstate(all="ignore"):
        if material["threshold_form"] == 3:
            threshold = material["dK0"] * w * ((1 - f) / ((1 - a0) * (1 - r))) ** -(1 + cth * r)
        else:
            threshold = material["dK1"] * w * ((1 - r) / (1 - f)) ** (1 + r * cth)
            threshold /= (1 - a0) ** where(r >= 0, (1 - r) * plus, plus - r * cth)
        growth = coefficient * ((1 - f) / (1 - r) * k_range) ** material["m"]
        growth *= (1 - threshold / k_range) ** material["p"]
        growth /= (1 - k_max / material["toughness"]) ** material["q"]
    return where((k_range > threshold) & (k_max > 0) & (k_max < material["toughness"]), growth, 0)


def fly(tables, flaws, rng=None):
    """Grow `flaws` in place through one mission. Gives the cycles that each survived, or -1."""
    geometry, material = tables["geometry"], tables["material"]
    wall = geometry.get("width", 1e9) / 2 if geometry["kind"] == "through_plate" else flaws["t"]
    limit = np.minimum(geometry.get("failure_depth", 1e9), wall)
    failed_at = np.full(len(flaws["a"]), -1)
    for count, (static_t, static_b, swing_t, swing_b) in enumerate(_cycles(tables, flaws, rng)):
        a, c = np.minimum(flaws["a"], 0.999 * limit), flaws["c"]
        fails, growth = np.zeros(len(a), bool), []
        for tension, bending in tip_factors(geometry, a, c, flaws["t"]):
            mean = (tension * static_t + bending * static_b) * sqrt(pi * a)
            swing = abs(tension * swing_t + bending * swing_b) * sqrt(pi * a) * flaws["scale"]
            fails |= mean + swing >= material["toughness"]
            growth.append(rate(material, flaws["C"], mean - swing, mean + swing, a))
        flaws["a"] += where(failed_at < 0, growth[0], 0)
        flaws["c"] += where(failed_at < 0, growth[1], 0)
        failed_at[(fails | (flaws["a"] >= limit)) & (failed_at < 0)] = count
        if failed_at.min(initial=0) >= 0:
            break
    return failed_at


def _cycles(tables, flaws, rng):
    for load in tables["loads"]:
        static_t, static_b, swing_t, swing_b = (load.get(key, 0.0) for key in STRESSES)
        for _ in range(load.get("cycles", 0)):
            yield static_t, static_b, swing_t, swing_b
        for _ in range(int(load.get("frequency", 0) * load.get("duration", 0))):
            level = rng.rayleigh(size=len(flaws["a"])) / 3
            peaks = (load.get(key, 0.0) for key in ("three_sigma_tension", "three_sigma_bending"))
            yield static_t, static_b, *(peak * level for peak in peaks)


def _draw(quantity, count, rng):
    if not isinstance(quantity, dict):
        return np.full(count, quantity)
    match quantity["distribution"]:
        case "lognormal":
            return rng.lognormal(np.log(quantity["median"]), quantity["shape"], count)
        case "normal":
            return rng.normal(quantity["mean"], quantity["sd"], count)
        case "uniform":
            return rng.uniform(quantity["lower"], quantity["upper"], count)
        case "poisson":
            return rng.poisson(quantity["mean"], count)
    return rng.binomial(1, quantity["mean"], count)


def _only(flaws, keep):
    return {key: values[keep] for key, values in flaws.items()}


def _joined(first, second):
    return {key: np.concatenate([first[key], second[key]]) for key in first}


def build(tables, slots, rng):
    """The flaws of a new part in each slot, after its inspection before service."""
    counts = _draw(tables["flaws"].get("count", 1), len(slots), rng)
    total = counts.sum()

    def shared(quantity):
        return np.repeat(_draw(quantity, len(slots), rng), counts).astype(float)

    flaws = {
        "slot": np.repeat(slots, counts),
        "a": _draw(tables["flaws"]["size"], total, rng),
        "t": shared(tables["geometry"].get("thickness", 1.0)),
        "C": shared(tables["material"]["C"]),
        "scale": 10 ** (shared(tables.get("scatter", {}).get("decibels", 0.0)) / 20),
    }
    flaws["c"] = flaws["a"] / _draw(tables["flaws"].get("aspect", 1.0), total, rng)
    if location := tables.get("location"):
        assert location["scales"] == list(STRESSES[2:]) and location["around"] == "cosine"
        along = rng.uniform(location["stations"][0], location["stations"][-1], total)
        flaws["scale"] *= np.interp(along, location["stations"], location["factors"])
        flaws["scale"] *= abs(cos(rng.uniform(0, 2 * pi, total)))
    return _inspect(tables, flaws, rng) if "inspection" in tables else flaws


def _inspect(tables, flaws, rng):
    pod = tables["inspection"]["pod"]
    found = rng.random(len(flaws["a"])) < expit(
        pod["intercept"] + pod["slope"] * np.log(flaws["a"])
    )
    if tables["inspection"]["on_find"] == "repair" or not found.any():
        return _only(flaws, ~found)
    scrapped = np.unique(flaws["slot"][found])
    return _joined(_only(flaws, ~np.isin(flaws["slot"], scrapped)), build(tables, scrapped, rng))


def cumulative_pof(tables, parts, seed):
    """The share of `parts` that has failed after each mission."""
    rng = np.random.default_rng(seed)
    flaws, failed, shares = build(tables, np.arange(parts), rng), 0, []
    interval = tables.get("inspection", {}).get("interval")
    for mission in range(1, tables["case"]["missions"] + 1):
        broken = np.unique(flaws["slot"][fly(tables, flaws, rng) >= 0])
        flaws, failed = _only(flaws, ~np.isin(flaws["slot"], broken)), failed + len(broken)
        shares.append(failed / parts)
        if interval and mission % interval == 0:
            flaws = _inspect(tables, flaws, rng)
    return np.array(shares)
