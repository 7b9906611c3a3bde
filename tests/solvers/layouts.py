"""Awkward places for terminals and stations."""

import numpy as np


def uniform(rng, n, k):
    return rng.random((n, 2)), rng.random((k, 2))


def crowd(rng, n, k):
    centres = rng.random((4, 2))
    return centres[rng.integers(4, size=n)] + rng.normal(0, 0.01, (n, 2)), rng.random((k, 2))


def lattice(rng, n, k):
    side = max(2, int(n**0.5))
    return rng.integers(side, size=(n, 2)) / 1.0, rng.integers(side, size=(k, 2)) / 1.0


def inexact_lattice(rng, n, k):
    terminals, stations = lattice(rng, n, k)
    return terminals * 0.1, stations * 0.1


def buses(rng, n, k):
    return rng.random((5, 2))[rng.integers(5, size=n)], rng.random((k, 2))


def one_point(rng, n, k):
    return np.tile(rng.random(2), (n, 1)), rng.random((k, 2))


def masts(rng, n, k):
    return rng.random((n, 2)), np.repeat(rng.random((k, 2)), 3, axis=0)[:k]


def one_mast(rng, n, k):
    return rng.random((n, 2)), np.tile(rng.random(2), (k, 1))


def row(rng, n, k):
    return rng.random((n, 2)), np.column_stack([np.linspace(0, 1, k), np.full(k, 0.5)])


def far_stations(rng, n, k):
    terminals, stations = uniform(rng, n, k)
    stations[: 1 + k // 5] += 1000
    return terminals, stations


def islands(rng, n, k):
    terminals, stations = uniform(rng, n, k)
    return terminals + 5 * rng.integers(3, size=(n, 1)), stations + 5 * (np.arange(k) % 3)[:, None]


def heavy_tails(rng, n, k):
    return rng.standard_cauchy((n, 2)), rng.standard_cauchy((k, 2))


def utm(rng, n, k):
    terminals, stations = uniform(rng, n, k)
    corner = np.array([583_000.0, 4_507_000.0])
    return corner + 50 * terminals, corner + 50 * stations


def single_precision(rng, n, k):
    return tuple(points.astype(np.float32) for points in utm(rng, n, k))


def on_the_stations(rng, n, k):
    stations = rng.random((k, 2))
    return stations[rng.integers(k, size=n)], stations


LAYOUTS = [
    uniform,
    crowd,
    lattice,
    inexact_lattice,
    buses,
    one_point,
    masts,
    one_mast,
    row,
    far_stations,
    islands,
    heavy_tails,
    utm,
    single_precision,
    on_the_stations,
]


def capacities(rng, n, k):
    """Equal or not, tight or with room, zeros included."""
    total = n + rng.choice([0, 0, 1, n // 10, 2 * n])
    if rng.random() < 0.4:
        return np.full(k, np.ceil(total / k))
    return rng.multinomial(total, rng.dirichlet(np.full(k, rng.choice([0.3, 5])))).astype(float)
