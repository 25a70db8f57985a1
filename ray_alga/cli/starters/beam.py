"""A cantilever of rectangular section with a load at its tip."""

LENGTH, LOAD, MODULUS, DENSITY = 1000.0, 2000.0, 210_000.0, 7.85e-6


def simulate(x: dict[str, float]) -> dict[str, float]:
    inertia = x["width"] * x["height"] ** 3 / 12
    return {
        "mass": DENSITY * x["width"] * x["height"] * LENGTH,
        "stress": LOAD * LENGTH * x["height"] / 2 / inertia,
        "deflection": LOAD * LENGTH**3 / (3 * MODULUS * inertia),
    }
