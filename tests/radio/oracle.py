"""The radio model written out from the standards' formulas, in decibels, with NumPy alone."""

import numpy as np
import xarray as xr

lg = np.log10


def path_loss(model, ground, mast, height=1.5, frequency=2e9):
    d, f = np.maximum(np.hypot(ground, mast - height), 10), frequency / 1e9
    b = 4 * (mast - 1) * (height - 1) * frequency / 3e8
    bend = lg(b**2 + (mast - height) ** 2)
    uma = 28 + 20 * lg(f) + np.where(ground <= b, 22 * lg(d), 40 * lg(d) - 9 * bend)
    umi = 32.4 + 20 * lg(f) + np.where(ground <= b, 21 * lg(d), 40 * lg(d) - 9.5 * bend)
    return {
        "macro": 128.1 + 37.6 * lg(d / 1000),
        "pico": 140.7 + 36.7 * lg(d / 1000),
        "uma-los": uma,
        "uma-nlos": np.maximum(uma, 13.54 + 39.08 * lg(d) + 20 * lg(f) - 0.6 * (height - 1.5)),
        "umi-los": umi,
        "umi-nlos": np.maximum(umi, 22.4 + 35.3 * lg(d) + 21.3 * lg(f) - 0.3 * (height - 1.5)),
        "free-space": 20 * lg(4 * np.pi * d * frequency / 299_792_458),
    }[model]


def links(trace, stations, frequency=2e9):
    """Power, SINR and peak rate over (time, terminal, station), for `mixed_scene`."""
    powers = []
    for j in range(stations.sizes["station"]):
        site = {name: values.values[j] for name, values in stations.items()}
        east, north, height = (
            trace.x.values - site["x"],
            trace.y.values - site["y"],
            trace.height.values,
        )
        ground = np.hypot(east, north)
        loss = path_loss(site["model"], ground, site["height"], height, frequency)
        if not np.isnan(site["azimuth"]):
            aside = (np.degrees(np.arctan2(east, north)) - site["azimuth"] + 180) % 360 - 180
            below = np.degrees(np.arctan2(site["height"] - height, ground)) - site["tilt"]
            vertical = np.nan_to_num(np.minimum(12 * (below / 10) ** 2, 20))
            loss = loss + np.minimum(np.minimum(12 * (aside / 70) ** 2, 25) + vertical, 25)
        powers.append(site["power"] + site["gain"] - loss)
    power = np.stack(powers, axis=-1)
    band, width = stations.band.values, stations.bandwidth.values
    interferes = (band[:, None] == band) & ~np.eye(len(band), dtype=bool)
    interferes = interferes * np.minimum(width / width[:, None], 1)
    ratio = 10 ** (power / 10) / (10 ** (power / 10) @ interferes + width * 10 ** (-16.5))
    return power, 10 * lg(ratio), width * np.log1p(ratio) / np.log(2)


def mixed_scene(n=300, masts=7, snapshots=3, seed=0):
    """Every model, sectors with and without tilt, two bands, and terminals at many heights."""
    random = np.random.default_rng(seed)
    k, dims = 3 * masts, ("time", "terminal")
    models = ["macro", "pico", "uma-los", "uma-nlos", "umi-los", "umi-nlos", "free-space"]
    trace = xr.Dataset(
        {axis: (dims, random.uniform(-900, 900, (snapshots, n))) for axis in "xy"}
        | {"height": ("terminal", random.uniform(1.2, 20, n))},
        {"time": np.arange(snapshots, dtype=float), "terminal": [f"t{i}" for i in range(n)]},
    )
    columns = {
        "x": np.repeat(random.uniform(-800, 800, masts), 3),
        "y": np.repeat(random.uniform(-800, 800, masts), 3),
        "height": np.repeat(random.uniform(8, 40, masts), 3),
        "model": np.repeat(np.resize(models, masts), 3),
        "power": random.uniform(24, 46, k),
        "gain": random.uniform(0, 15, k),
        "azimuth": np.where(random.random(k) < 0.3, np.nan, random.uniform(-180, 360, k)),
        "tilt": np.where(random.random(k) < 0.4, np.nan, random.uniform(0, 15, k)),
        "band": random.choice(["low", "high"], k),
        "bandwidth": random.choice([5e6, 20e6], k),
    }
    stations = xr.Dataset(
        {name: ("station", values) for name, values in columns.items()},
        {"station": [f"s{j}" for j in range(k)]},
    )
    return trace, stations
