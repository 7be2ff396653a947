"""Bounds on the residual of a signature, from half the detection delay after a switch.

The residual generator of the mode j is a Luenberger observer with the gain S. With H = Aⱼ − S Cⱼ and ξ = (x, u), its
error ζ = x − zⱼ and its residual r obey, while the plant is in the mode q,

    ζ' = H ζ + D ξ + w − S v        D = (A_q − Aⱼ − S (C_q − Cⱼ),  B_q − Bⱼ)
    r  = Cⱼ ζ + M ξ + v             M = (C_q − Cⱼ,  0)

D and M vanish for q = j. All bounds come from one quadratic Lyapunov function |R ζ|², which decays at the rate λ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from flint import arb

from ..arithmetic.base import Arithmetic, Unproven
from ..arithmetic.enclosed import Enclosed, Exact
from ..arithmetic.scalars import length, lower, upper
from ..gap_maps.interval import peak
from ..gap_maps.steps import flow_map
from .detection import PlantMode, SwitchedPlant, in_box


class Generator(NamedTuple):
    """The residual generator of a mode, with the P in which its error decays at `rate`.

    It starts within `first_distance` of x.
    """

    mode: str
    S: Exact
    P: Exact
    rate: float
    first_distance: float


class Expansion(NamedTuple):
    """In some mode, |r − N ξ| ≤ remainder + slope · ρ, where ρ is the largest |ξ'| since the switch."""

    N: Exact
    remainder: float
    slope: float


def motion(mode: PlantMode) -> Exact:
    """G in ξ' = G ξ, under a constant input."""
    n, m = mode.B.shape
    return np.vstack([np.hstack([mode.A, mode.B]), np.zeros((m, n + m))])


class Residual:
    """The bounds for one signature. Raises `Unproven` if its certificate does not hold.

    In its own mode the residual is at most `transient` + `floor`: what is left of the error at the switch, and what
    the noise causes. `distance` bounds |ζ| once the start has died away.
    """

    def __init__(self, plant: SwitchedPlant, generator: Generator, delay: float, arithmetic: Arithmetic) -> None:
        self.plant = plant
        self.arithmetic = arithmetic
        self.name, self.S, self.rate = generator.mode, generator.S, generator.rate
        self.C = plant.modes[self.name].C
        self.H = arithmetic.minus_product(plant.modes[self.name].A, self.S, self.C)
        metric = arithmetic.metric(generator.P, f"the signature certificate of `{self.name}`", len(self.S))
        if not arithmetic.decays(generator.P, self.H, self.rate):
            raise Unproven(f"the residual of `{self.name}` is not shown to settle within half the delay")
        self.R = metric.R
        self.output_gain = arb(arithmetic.norm(self.C @ metric.inverse))
        self.decay = (-arb(self.rate) * delay / 2).exp()
        self.radius = length(np.array([plant.state_bound, plant.input_bound]))

        # In every mode |R ζ| falls while it is above `driven`. So the larger of that and its start bounds it.
        noise = plant.noise_drive(self.R, self.S, arithmetic)
        distinct = {b"".join(M.tobytes() for M in mode): name for name, mode in plant.modes.items()}
        mismatch = max(upper(self._within_bounds(self.R @ self._mismatch(other)[0])) for other in distinct.values())
        driven = upper((noise + mismatch) / self.rate)
        at_switch = max(driven, upper(arb(arithmetic.norm(self.R)) * generator.first_distance))

        self.transient = upper(self.output_gain * at_switch * self.decay)
        self.floor = upper(self.output_gain * noise / self.rate + length(plant.v))
        self.distance = upper(arb(arithmetic.norm(metric.inverse)) * driven)

    @property
    def peak(self) -> float:
        return upper(arb(self.transient) + self.floor)

    def _mismatch(self, other: str) -> tuple[Enclosed, Enclosed]:
        """D and M for the mode `other`."""
        return self.plant.mismatch(self.name, other, self.S, self.arithmetic)

    def _within_bounds(self, G: Enclosed) -> arb:
        return self.plant.within_bounds(G, self.arithmetic)

    def _expansion(self, Pi: Enclosed, M: Enclosed, drive: arb, by_speed: Enclosed) -> Expansion:
        """For η = ζ − Π ξ, where r = (Cⱼ Π + M) ξ + Cⱼ η + v.

        Beside the noise that drives ζ, η' − H η holds terms of at most `drive` in the norm of R, and `by_speed` times
        a part of ξ'.
        """
        arithmetic = self.arithmetic
        exact = self.C @ Pi + M
        N = np.array(arithmetic.middle(exact), dtype=float)
        rounding = arithmetic.norm(exact - N) * self.radius
        at_switch = arithmetic.norm(self.R @ Pi) * self.radius
        remainder = rounding + self.peak + self.output_gain * (at_switch * self.decay + drive / self.rate)
        lag = arithmetic.norm(self.R @ by_speed) if by_speed.shape[1] else 0.0
        return Expansion(N, upper(remainder), upper(self.output_gain * lag / self.rate))

    def at_rest(self, other: str) -> Expansion:
        """N ξ is what the residual settles to if ξ stands still: Π = −H⁻¹ D, and η' = H η − Π ξ' + w − S v."""
        D, M = self._mismatch(other)
        Pi = -(self.arithmetic.inverse(self.H) @ D)
        return self._expansion(Pi, M, arb(0), Pi)

    def _steady_state(self, other: str) -> Exact:
        """About the Π with H Π − Π G + D = 0, where ξ' = G ξ under a constant input. Its accuracy is not relied on."""
        middle = self.arithmetic.middle
        D = middle(self._mismatch(other)[0])
        H, (scale, _) = scipy.linalg.matrix_balance(middle(self.H), permute=False, separate=True)
        Pi: Exact = (
            scipy.linalg.solve_sylvester(-H, motion(self.plant.modes[other]), D / scale[:, None]) * scale[:, None]
        )
        if not np.isfinite(Pi).all():
            raise Unproven(f"the residual of `{self.name}` in `{other}` could not be computed", rounding=False)
        return Pi

    def _along_motion(self, other: str, steady_state: Exact) -> Expansion:
        """For any Π = (Π_x, Π_u) and E = H Π − Π G + D, η' = H η + E ξ − Π_x w − Π_u u' + w − S v."""
        n, (D, M) = len(self.S), self._mismatch(other)
        Pi = self.arithmetic.lift(steady_state)
        E = self.H @ Pi - Pi @ motion(self.plant.modes[other]) + D
        drive = self._within_bounds(self.R @ E) + in_box(self.R @ Pi[:, :n], self.plant.w, self.arithmetic)
        return self._expansion(Pi, M, drive, Pi[:, n:])

    def in_motion(self, other: str) -> Expansion:
        """N ξ is what the residual settles to as the plant moves under a constant input. Only u' meets the slope."""
        return self._along_motion(other, self._steady_state(other))

    def peak_in_twin(self, other: str) -> float:
        """The largest residual in a mode with the same dynamics in another basis T, where zⱼ must settle to T x."""
        steady_state = self._steady_state(other)
        steady_state[:, len(self.S) :] = 0.0  # Π is (I − T, 0) but for rounding, so the input need not be smooth
        N, remainder, _ = self._along_motion(other, steady_state)
        return upper(self._within_bounds(self.arithmetic.lift(N)) + remainder)

    def excess(self, other: str, start: Exact, duration: float, N: Exact, slope: float) -> float:
        """A value that |N ξ| − slope · ρ surely reaches after this time in the mode `other`, without noise.

        The motion is the one from ξ = `start`, scaled so that it keeps within the bounds on |x| and |u|.
        """
        arithmetic, plant, n = self.arithmetic, self.plant, len(self.S)
        G = arithmetic.lift(motion(plant.modes[other]))
        path = flow_map(G, 0.0, duration, arithmetic).between(None, start[:, None])
        share = upper(arb(peak(path.between(np.eye(n, len(start)), None), arithmetic)) / plant.state_bound)
        if start[n:].any():
            share = max(share, upper(length(start[n:]) / plant.input_bound))
        if not share > 0:
            return 0.0
        end = N @ path.at(duration, arithmetic)
        middle = np.array(arithmetic.middle(end), dtype=float)
        reached = length(middle[:, 0]) - arithmetic.norm(end - middle)
        if slope:
            reached -= arb(slope) * peak(path.between(G, None), arithmetic)
        return lower(reached / share)
