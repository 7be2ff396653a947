"""Gains by descent in the frequency domain, which keeps the graph's sparsity.

From θ to θ' the loop is G(s) = H + α − (s − α − H) 𝒦 (s − α − A − 𝒦)⁻¹. The Riccati form has a solution when
the loop is stable and the load ‖(D G D⁻¹ + u²)(ω² + u⁴)^(−1/2)‖ is below 1 at every frequency.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...numerics.continuous import riccati_gain
from ...numerics.linear import Matrix, Vector, abscissa, block_diagonal
from ...numerics.minimise import minimise, soft_maximum
from ...numerics.observability import complement, unobservable_subspace
from ...numerics.search import Search
from ...search.cycles import climb
from ..central import Central, SharedGain
from .balanced import Balanced, Setting, Steps

DESCENT_SIZE = 60  # beyond this many estimates a few common parameters are tuned first
LARGEST_DESCENT = 120  # and beyond this many, nothing else
FAMILIES = ("preferred", "other")
_ALONE_FIRST = 9  # estimates up to which the agents' own Riccati gains are preferred to the central one
_AMPLE_LOAD = 0.9  # leaves a seed some room for the slack of its certificate
_SPRING = 0.02
_OFF_THE_SCALE = 99.0  # no load counts for more, so that 100 and above can stand for a loop that is too slow


def _frequencies(closed: Matrix, rate: float, count: int) -> Vector:
    poles = np.linalg.eigvals(closed) + rate
    poles = poles[poles.imag >= 0]
    sharp = poles[np.argsort(np.abs(poles.real) / np.abs(poles))][: count // 3]
    near = poles[np.argsort(-poles.real)][: count // 6 + 1]
    spread = np.geomspace(max(np.abs(near.real).min() / 2, 1e-3), 4 * max(1.0, np.abs(poles).max()), count // 2)
    shoulders = [near.imag + sign * 0.7 * near.real for sign in (1, -1) if count > 12]
    return np.unique(np.abs(np.concatenate([[0.0, 1e4], spread, sharp.imag, near.imag, *shoulders])).round(6))


class Load:
    """The load of one network at a rate, and its descent."""

    def __init__(self, network: Balanced, rate: float, slack: float = 0.0) -> None:
        self.network, self.rate = network, rate
        self.omega = np.repeat(network.omegas(slack), network.n)
        self._few = 18 if len(network.A) <= LARGEST_DESCENT else 6

    def _parts(self, setting: Setting, frequencies: Vector) -> tuple[Matrix, ...]:
        system, s = self.network.loop(setting), (1j * frequencies - self.rate)[:, None, None]
        identity, h = np.eye(len(system.A)), np.diag(system.H)[:, None]
        resolvent = np.linalg.inv(s * identity - system.A - system.K)
        moved, D = system.K @ resolvent, block_diagonal(*setting.D)
        inverse, sigma = np.linalg.inv(D), np.repeat(setting.u**2, self.network.n)
        scaled = D @ (system.H + self.rate * identity - (s - h) * moved) @ inverse
        columns = 1 / np.hypot(self.omega, sigma)
        return (scaled + np.diag(sigma)) * columns, scaled, columns, sigma, D, inverse, moved, resolvent, s - h

    def peak(self, setting: Setting) -> float:
        """Sampled; above 100, and rising with the abscissa, if the loop is too slow for the rate."""
        closed = self.network.A + self.network.loop(setting).K
        if (excess := abscissa(closed) + self.rate) >= 0:
            return 100 + excess
        frequencies = _frequencies(closed, self.rate, 60 if len(closed) <= DESCENT_SIZE else self._few)
        N = self._parts(setting, frequencies)[0]
        return min(_OFF_THE_SCALE, math.sqrt(np.linalg.eigvalsh(N.conj().swapaxes(1, 2) @ N).max()))

    def cost(self, setting: Setting, frequencies: Vector, sharpness: float) -> tuple[float, Setting, float]:
        """The smoothed logarithm of the load, its gradient, and the largest sample."""
        network, n = self.network, self.network.n
        N, scaled, columns, sigma, D, inverse, moved, resolvent, ahead = self._parts(setting, frequencies)
        squares, vectors = np.linalg.eigh(N.conj().swapaxes(1, 2) @ N)
        squares = np.maximum(squares, 1e-12)
        value, shares = soft_maximum(np.log(squares) / 2, sharpness)
        # d(value) = Re Σ trace(back · dN)
        back = (vectors * (shares / squares)[:, None, :]) @ (N @ vectors).conj().swapaxes(1, 2)
        by_scaled = columns[:, None] * back
        by_G = inverse @ by_scaled @ D
        by_D = (inverse @ (scaled @ by_scaled - by_scaled @ scaled).sum(axis=0).real).T
        through = (by_G * ahead.swapaxes(1, 2)) @ (np.eye(len(D)) + moved)
        by_loop = -(resolvent @ through).sum(axis=0).real.T
        by_h = (np.einsum("fii->i", by_G) + np.einsum("fij,fji->i", moved, by_G)).real
        by_sigma = np.einsum("fii->i", by_scaled).real - sigma * columns**2 * np.einsum("fij,fji->i", back, N).real
        gradient = Setting(
            -by_loop @ network.C.T,
            -float(np.sum(by_loop * network.laplacian)),
            by_h.reshape(-1, n).sum(axis=1),
            np.array([by_D[i : i + n, i : i + n] for i in range(0, len(D), n)]),
            2 * setting.u * by_sigma.reshape(-1, n).sum(axis=1),
        )
        return value, gradient, math.sqrt(squares.max())

    def descend(self, setting: Setting, sharpness: float, enough: float, search: Search, *, gains: bool) -> Setting:
        """One round of L-BFGS on the multipliers and, with `gains`, on the gains."""
        network, start = self.network, replace(setting, u=np.maximum(np.abs(setting.u), 0.05))
        small = len(network.A) <= DESCENT_SIZE
        frequencies = _frequencies(network.A + network.loop(start).K, self.rate, 30 if small else 18)

        steps = Steps(network, start)

        def pulled(slope: Setting) -> Vector:
            own = [steps.pulled(slope)] if gains else []
            return np.concatenate([(slope.D @ start.D.swapaxes(1, 2)).ravel(), slope.u, *own])

        def moved(x: Vector) -> Setting:
            X, u, own = np.split(x, np.cumsum([start.D.size, network.count]))
            D = start.D + X.reshape(start.D.shape) @ start.D
            return replace(steps.moved(own) if gains else start, D=D, u=start.u + u)

        def cost(x: Vector) -> tuple[float, Vector, bool]:
            item, watched = moved(x), frequencies
            if gains:
                poles = np.linalg.eigvals(network.A + network.loop(item).K)
                if poles.real.max() >= -self.rate:
                    return math.nan, x, False
                # A pole that nears the axis would otherwise hide its peak between the frequencies.
                watched = np.append(frequencies, np.abs(poles[np.argsort(-poles.real)[:3:2]].imag))
            value, gradient, largest = self.cost(item, watched, sharpness)
            # A weak spring to the start keeps the poles near the frequencies that were picked for them.
            spring = _SPRING / math.sqrt(sharpness) / network.count * x
            return value + float(spring @ x) / 2, pulled(gradient) + spring, largest < enough

        return moved(minimise(cost, np.zeros(len(pulled(start))), 40 if small else 30, search)[0])


def lighten(
    network: Balanced, setting: Setting, rate: float, enough: float, search: Search, *, gains: bool = True
) -> Setting:
    """Descends until the load is below `enough` or stalls. A loop too slow for the rate is first pushed faster."""
    load, sharpness, stalls = Load(network, rate), 10.0, 0
    best, lowest = setting, load.peak(setting)
    for _ in range(40 if len(network.A) <= LARGEST_DESCENT and (gains or lowest < 100) else 0):
        if lowest < enough or stalls >= 4 or search.expired:
            break
        search.report(f"descent: load {lowest:.4g}, to be brought below 1")
        decay = -abscissa(network.A + network.loop(setting).K)
        level = rate if decay > rate * 1.01 or not gains else decay - 0.02 - 0.05 * abs(decay)
        goal = 0.97 * enough if level == rate else 0.0
        setting = Load(network, level).descend(setting, sharpness, goal, search, gains=gains)
        peak = load.peak(setting)
        if peak != _OFF_THE_SCALE and peak > lowest - (
            0.002 if peak >= 100 else 0.004 * lowest + 0.03 * max(lowest - 1, 0)
        ):
            stalls, sharpness = stalls + 1, min(sharpness * 3, 500.0)
        if peak <= lowest:
            best, lowest = setting, peak
    if gains and lowest >= enough and (idle := _uncorrected(network, rate)):
        return min(best, idle, key=load.peak)
    return best


def _uncorrected(network: Balanced, rate: float) -> Setting | None:
    """Zero gains, if the plant is fast enough by itself. With h = −α their load is 0."""
    return network.plain(np.zeros(network.mask.shape), 0.0, -rate) if abscissa(network.plant) < -rate else None


def _central(network: Balanced, rate: float, search: Search) -> Setting:
    load = Load(network, rate)

    def made(gains: SharedGain) -> Setting:
        return replace(network.plain(gains.K, gains.gamma * network.degree), D=gains.norms)

    central = Central(network.plant, network.sensors, network.adjacency, network.hears)
    gains, peak = central.tuned(rate, lambda gains: load.peak(made(gains)), _AMPLE_LOAD, 6, search)
    return (peak >= 1 and _uncorrected(network, rate)) or made(gains)


def seed(network: Balanced, family: str, rate: float, search: Search) -> Setting:
    """Riccati gains, of the network as one or of each agent alone, with a few common parameters tuned."""
    order = (_alone, _central) if len(network.A) <= _ALONE_FIRST else (_central, _alone)
    return order[family != FAMILIES[0]](network, rate, search)


def _alone(network: Balanced, rate: float, search: Search) -> Setting:
    load, A, n = Load(network, rate), network.plant, network.n
    seen = {C.tobytes(): complement(unobservable_subspace(A, C, 1.0, np.ones(n))) for C in network.sensors}
    omega = network.omegas(0.0)

    def gain(C: Matrix, V: Matrix, speed: float) -> Matrix:
        found = riccati_gain(V.T @ A @ V, C @ V, rate, speed) if V.shape[1] else None
        return V @ found[0] if found else np.zeros(C.T.shape)

    def alone(speed: float) -> Matrix:
        own = {(C.tobytes(), w): C for C, w in zip(network.sensors, omega, strict=True)}
        gains = {key: gain(C, seen[key[0]], speed * key[1]) for key, C in own.items()}
        return block_diagonal(*(gains[C.tobytes(), w] for C, w in zip(network.sensors, omega, strict=True)))

    def made(x: list[float]) -> Setting:
        K = alone(math.exp(x[0])) * x[1]
        return network.plain(K, x[2] * omega.min(), x[3] * omega)

    values, bounds = [math.log(0.25), 1.0, 0.7, 0.0], [(-5.0, 0.0), (0.05, 2.0), (0.0, 2.0), (-1.5, 0.5)]
    for _ in range(1 if len(network.A) <= DESCENT_SIZE else 8):
        if load.peak(made(values)) < 0.95 or search.expired:
            break
        search.report("tuning the common gains")
        values = climb(
            values, bounds, lambda x: load.peak(made(x)), 4 if len(network.A) <= DESCENT_SIZE else 1, search
        )[0]
    return made(values)
