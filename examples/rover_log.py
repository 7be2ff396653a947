"""Writes rover.csv for the tutorial: five minutes of a rover on a rail, with a beacon and a slipping wheel."""

from __future__ import annotations

import csv

import numpy as np

TICK, TICKS = 0.01, 30_000


def main() -> None:
    rng = np.random.default_rng(1)
    speed = 1 + np.cumsum(rng.normal(0, 0.2 * np.sqrt(TICK), TICKS))
    slip = np.cumsum(rng.normal(0, 0.02 * np.sqrt(TICK), TICKS))
    beacon = np.cumsum(speed) * TICK + rng.normal(0, 0.5, TICKS)
    wheel = speed + slip + rng.normal(0, 0.05, TICKS)
    heard, counted = (set(np.cumsum(rng.integers(low, high, TICKS)).tolist()) for low, high in ((50, 151), (8, 13)))
    with open("rover.csv", "w", newline="") as stream:
        rows = csv.writer(stream)
        rows.writerow(["time", "beacon", "wheel"])
        for k in sorted(tick for tick in heard | counted if tick < TICKS):
            rows.writerow([f"{k * TICK:.2f}", f"{beacon[k]:.3f}" * (k in heard), f"{wheel[k]:.4f}" * (k in counted)])


if __name__ == "__main__":
    main()
