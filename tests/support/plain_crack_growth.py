"""The oracle for the crack growth engine: plain Monte Carlo, cycle by cycle, in double precision.

Every flaw of every part is drawn and grown, every inspection is a coin toss, and the equations are
written as published, for any angle. It shares one thing with the engine: the tube's geometry
factors, which are this project's own fit and are tested against Chapuliot's table.
"""

import numba
import numpy as np
from numpy import cos, pi, sin, sqrt, where
from scipy.special import expit

from ndescope.risk.fracture.geometries.cylinders import tube_factors as surface_tube

KINDS = ("tension", "bending", "bearing")
ONE_TIP = ("through_plate", "through_hole", "surface_bar", "table")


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


def _f0(z):
    return 0.7071 + 0.7548 * z + 0.3415 * z**2 + 0.642 * z**3 + 0.9196 * z**4


def _f1(z):
    return 0.078 * z + 0.7588 * z**2 - 0.4293 * z**3 + 0.0644 * z**4 + 0.651 * z**5


def _bowie(z):
    return 1 + 0.358 * z + 1.425 * z**2 - 1.578 * z**3 + 2.156 * z**4


def _loaded(tension, z, damping, a, c, t, r, b, n):
    """The factors for bearing and for a stress on the faces, from that for tension."""
    shah = sqrt((4 / pi + a * c / (2 * t * r)) / (4 / pi + a * c / (t * r)))
    pin = _f0(z) * r / (2 * b) + sqrt((b + r) / (b - r)) * _f1(z)
    return tension / shah * pin / _bowie(z), tension * (1 + damping * z**2) / _bowie(z)


def _corner(a, c, t, r, b, n, phi):
    tension, bending = hole_factors(a, c, t, r, b, n, phi)
    z = 1 / (1 + c / r * cos(0.85 * phi))
    return tension, bending, *_loaded(tension, z, 0.13, a, c, t, r, b, n)


def _buried(x, v, phi):
    y = 1 / x
    m = where(x <= 1, 1, sqrt(y)) + 0.05 / (0.11 + x**1.5) * v**2 + 0.29 / (0.23 + x**1.5) * v**4
    g1 = 1 - v**4 * sqrt(2.6 - 2 * v) * cos(phi) / (1 + 4 * x)
    angle = where(x <= 1, (x * cos(phi)) ** 2 + sin(phi) ** 2, (y * sin(phi)) ** 2 + cos(phi) ** 2)
    return m * g1 * angle**0.25 / sqrt(1 + 1.464 * np.minimum(x, y) ** 1.65)


def _bore(a, c, h, r, b, n, phi):
    v, z = a / h, 1 / (1 + c / r * cos(0.9 * phi))
    f = _buried(a / c, v, phi) * _bowie(z) / (1 + 0.08 * z**2)
    f *= 1 + 0.1 * (1 - cos(phi)) ** 2 * (1 - v) ** 10
    f /= sqrt(
        cos(pi * r / (2 * b)) * cos(pi * (2 * r + n * c) * sqrt(v) / (4 * (b - c) + 2 * n * c))
    )
    if n == 1:
        f *= sqrt((4 / pi + a * c / (2 * h * r)) / (4 / pi + a * c / (h * r)))
    return f, f, *_loaded(f, z, 0.08, a, c, h, r, b, n)


def _through_hole(c, r, b, n):
    """Bearing on two cracks is left out: that fit is tested against finite elements."""
    z = 1 / (1 + c / r)
    reach = (2 * r + c) / (2 * b - c) if n == 1 else (r + c) / b
    w = 1 / sqrt(cos(pi * r / (2 * b)) * cos(pi / 2 * np.minimum(reach, 0.999)))
    tension = w * (_f0(z) if n == 1 else _bowie(z))
    return tension, tension, (_f0(z) * r / (2 * b) + _f1(z)) * w * (n == 1), 1.1215 * w


def _bar(a, diameter):
    angle = pi * a / (2 * diameter)
    g, y = 0.92 * 2 / pi / cos(angle) * sqrt(np.tan(angle) / angle), 1 - sin(angle)
    return g * (0.752 + 1.286 * angle + 0.37 * y**3), g * (0.923 + 0.199 * y**4)


@numba.njit
def _tube_factors(x, v, k):
    out = np.empty((4, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i], out[3, i] = surface_tube(x[i], v[i], k[i])
    return out


def tip_factors(geometry, a, c, t):
    """(tension, bending, bearing, residual) at the deep tip, then at the surface."""
    b, r = geometry.get("width", 1e9) / 2, geometry.get("hole_diameter", 0) / 2
    n, tips = geometry.get("cracks", 1), (pi / 2, 0.0)
    match geometry["kind"]:
        case "corner_hole":
            return [_corner(a, c, t, r, b, n, phi) for phi in tips]
        case "bore_surface":
            return [_bore(a, c, t / 2, r, b, n, phi) for phi in tips]
        case "through_hole":
            return [_through_hole(a, r, b, n)] * 2
        case "through_plate":
            pairs = [(f := 1 / sqrt(cos(pi / 2 * np.minimum(a / b, 0.999))), f)] * 2
        case "surface_plate":
            pairs = [plate_factors(a, c, t, b, phi) for phi in tips]
        case "embedded_plate":
            width = sqrt(cos(pi * c * sqrt(2 * a / t) / (2 * b)))
            pairs = [(f := _buried(a / c, 2 * a / t, phi) / width, f) for phi in tips]
        case "surface_bar":
            pairs = [_bar(a, geometry["diameter"])] * 2
        case "table":
            pairs = [(f := np.interp(a, geometry["sizes"], geometry["factors"]), f)] * 2
        case "surface_tube":
            pairs = _tube_factors(a / c, a / t, 2 * t / geometry["outer_diameter"]).reshape(
                2, 2, -1
            )
    return [(tension, bending, 0.0, tension) for tension, bending in pairs]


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
    kind, goes_on = geometry["kind"], geometry.get("breakthrough") == "grows"
    wall = geometry.get("width", 1e9) / 2 if kind in ONE_TIP else flaws["t"]
    wall = wall / 2 if kind in ("bore_surface", "embedded_plate") else wall
    limit = np.minimum(geometry.get("failure_depth", 1e9), wall)
    beyond = geometry | {"kind": "through_hole" if "hole_diameter" in geometry else "through_plate"}
    residual = tables.get("residual", {}).get("stress", 0.0)
    is_whole = tables.get("scatter", {}).get("applies_to") == "whole"
    level = flaws.get("level", 1.0)
    failed_at = np.full(len(flaws["a"]), -1)
    for count, (statics, swings) in enumerate(_cycles(tables, flaws, rng)):
        a, c = np.minimum(flaws["a"], 0.999 * limit), flaws["c"]
        is_through = goes_on & (flaws["a"] >= limit)
        size, fails, growth = where(is_through, c, a), np.zeros(len(a), bool), []
        tips = tip_factors(geometry, a, where(is_through, a, c), flaws["t"])
        if goes_on:
            through = tip_factors(beyond, c, c, flaws["t"])[0]
            tips = [[where(is_through, *f) for f in zip(through, tip, strict=True)] for tip in tips]
        for *factors, on_faces in tips:
            mean, swing = (sum(map(np.multiply, factors, each)) for each in (statics, swings))
            mean = (mean * (level if is_whole else 1) + on_faces * residual) * sqrt(pi * size)
            swing = abs(swing) * sqrt(pi * size) * flaws["scale"] * level
            fails |= mean + swing >= material["toughness"]
            growth.append(rate(material, flaws["C"], mean - swing, mean + swing, size))
        flaws["a"] += where((failed_at < 0) & ~is_through, growth[0], 0)
        flaws["c"] += where(failed_at < 0, growth[1], 0)
        failed_at[(fails | ((flaws["a"] >= limit) & (not goes_on))) & (failed_at < 0)] = count
        if failed_at.min(initial=0) >= 0:
            break
    return failed_at


def _cycles(tables, flaws, rng):
    for load in tables["loads"]:
        statics, swings, peaks = (
            [load.get(f"{role}_{kind}", 0.0) for kind in KINDS]
            for role in ("static", "alternating", "three_sigma")
        )
        for _ in range(load.get("cycles", 0)):
            yield statics, swings
        for _ in range(int(load.get("frequency", 0) * load.get("duration", 0))):
            level = rng.rayleigh(size=len(flaws["a"])) / 3
            yield statics, [peak * level for peak in peaks]
        for low, high in closed_loops(load.get("spectrum", [])):
            unit = np.array([load["gives"].get(kind, 0.0) for kind in KINDS]) * load["scale"]
            yield statics + unit * (high + low) / 2, unit * (high - low) / 2


def closed_loops(stresses):
    """The cycles of a repeating history: the smallest swing between neighbours, again and again."""
    ring = list(stresses)
    while len(ring) > 1:
        turns = [(x - ring[i - 1]) * (ring[(i + 1) % len(ring)] - x) for i, x in enumerate(ring)]
        if max(turns) >= 0:  # This point is no reversal.
            del ring[int(np.argmax(turns))]
            continue
        at = int(np.argmin(np.abs(np.diff(ring + ring[:1]))))
        ring = ring[at:] + ring[:at]
        yield min(ring[:2]), max(ring[:2])
        ring = ring[2:]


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
        "level": 10 ** (shared(tables.get("scatter", {}).get("decibels", 0.0)) / 20),
        "scale": np.ones(total),
    }
    flaws["c"] = flaws["a"] / _draw(tables["flaws"].get("aspect", 1.0), total, rng)
    if location := tables.get("location"):
        assert location["scales"] == ["alternating_tension", "alternating_bending"]
        assert location["around"] == "cosine"
        along = rng.uniform(location["stations"][0], location["stations"][-1], total)
        flaws["scale"] *= np.interp(along, location["stations"], location["factors"])
        flaws["scale"] *= abs(cos(rng.uniform(0, 2 * pi, total)))
    inspection = tables.get("inspection", {"before_service": False})
    if inspection.get("misses") == "lasting":
        flaws["luck"] = rng.random(total)
    return _inspect(tables, flaws, rng) if inspection.get("before_service", True) else flaws


def _inspect(tables, flaws, rng):
    pod = tables["inspection"]["pod"]
    luck = flaws["luck"] if "luck" in flaws else rng.random(len(flaws["a"]))
    found = luck < expit(pod["intercept"] + pod["slope"] * np.log(flaws["a"]))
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
        if (scatter := tables.get("scatter", {})).get("drawn") == "mission":
            flaws["level"] = 10 ** (_draw(scatter["decibels"], parts, rng) / 20)[flaws["slot"]]
        broken = np.unique(flaws["slot"][fly(tables, flaws, rng) >= 0])
        flaws, failed = _only(flaws, ~np.isin(flaws["slot"], broken)), failed + len(broken)
        shares.append(failed / parts)
        if interval and mission % interval == 0:
            flaws = _inspect(tables, flaws, rng)
    return np.array(shares)
