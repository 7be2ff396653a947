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

from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import upper
from ...numerics.linear import Matrix, with_held_input
from .modes import copies
from .spec import Settling, Switched
from .stays import closed_loop


def _in_box(M: Matrix, bounds: Matrix, arithmetic: Arithmetic) -> arb:
    """A bound on |M s| for |sₖ| ≤ boundsₖ."""
    if not (count := int(np.count_nonzero(bounds))):
        return arb(0)
    return arb(arithmetic.norm(M @ arithmetic.lift(np.diag(bounds)))) * arb(count).sqrt()


def noise_drive(spec: Switched, R: Matrix, L: Matrix, arithmetic: Arithmetic) -> arb:
    """A bound on |R (w − L v)|."""
    w, v = spec.noise
    return _in_box(R, w, arithmetic) + _in_box(R @ arithmetic.lift(L), v, arithmetic)


def motion(spec: Switched, mode: str) -> Matrix:
    """G in ξ' = G ξ, for ξ = (x, u) under a constant input."""
    return with_held_input(spec.modes[mode].A, spec.B(mode))


class Expansion(NamedTuple):
    """In some mode, |r − N ξ| ≤ remainder + slope · ρ, where ρ is the largest |ξ'| since the switch."""

    N: Matrix
    remainder: float
    slope: float


class Residual:
    """The bounds for one signature. Raises `Unproven` if its certificate does not hold.

    In its own mode the residual is at most `transient` + `floor`: what is left of the error at the switch, and what
    the noise causes.
    """

    def __init__(
        self, spec: Switched, name: str, S: Matrix, proof: Settling, delay: float, arithmetic: Arithmetic
    ) -> None:
        assert spec.detection is not None
        self.spec = spec
        self.detection = spec.detection
        self.name = name
        self.S = S
        self.arithmetic = arithmetic
        self.rate = proof.decay_rate
        self.H = closed_loop(spec, name, S, arithmetic)
        metric = arithmetic.metric(proof.P, f"the signature certificate of `{name}`", len(S))
        if not arithmetic.decays(proof.P, self.H, self.rate):
            raise Unproven(f"the residual of `{name}` is not shown to settle within half the delay")
        self.R = metric.R
        self.output_gain = arb(arithmetic.norm(spec.modes[name].C @ metric.inverse))
        self.decay = (-arb(self.rate) * delay / 2).exp()

        # In every mode |R ζ| falls while it is above `driven`. So the larger of that and its start bounds it.
        noise = noise_drive(spec, self.R, S, arithmetic)
        modes = dict.fromkeys(copies(spec).values())
        mismatch = max(upper(self._within_bounds(self.R @ self._mismatch(other)[0])) for other in modes)
        driven = upper((noise + mismatch) / self.rate)
        at_switch = max(driven, upper(arb(arithmetic.norm(self.R)) * self.detection.Z0))

        output_noise = sum((arb(v) * v for v in spec.noise[1].tolist() if v), arb(0)).sqrt()
        self.transient = upper(self.output_gain * at_switch * self.decay)
        self.floor = upper(self.output_gain * noise / self.rate + output_noise)
        self.distance = upper(arb(arithmetic.norm(metric.inverse)) * driven)  # |ζ|, once the start has died away

    @property
    def peak(self) -> float:
        return upper(arb(self.transient) + self.floor)

    def _mismatch(self, other: str) -> tuple[Matrix, Matrix]:
        """D and M for the mode `other`."""
        spec, lift = self.spec, self.arithmetic.lift
        _, p, m = spec.sizes
        own, true = spec.modes[self.name], spec.modes[other]
        M = lift(np.hstack([true.C, np.zeros((p, m))])) - np.hstack([own.C, np.zeros((p, m))])
        flows = lift(np.hstack([true.A, spec.B(other)])) - np.hstack([own.A, spec.B(self.name)])
        return flows - lift(self.S) @ M, M

    def _within_bounds(self, G: Matrix) -> arb:
        """A bound on |G ξ| for |x| ≤ X and |u| ≤ U."""
        n, _, m = self.spec.sizes
        size = arb(self.arithmetic.norm(G[:, :n])) * self.detection.state_bound
        if m:
            size += arb(self.arithmetic.norm(G[:, n:])) * (self.detection.input_bound or 0.0)
        return size

    def _expansion(self, Pi: Matrix, M: Matrix, drive: arb, by_speed: Matrix) -> Expansion:
        """For η = ζ − Π ξ, where r = (Cⱼ Π + M) ξ + Cⱼ η + v.

        Beside the noise that drives ζ, η' − H η holds terms of at most `drive` in the norm of R, and `by_speed` times
        a part of ξ'.
        """
        arithmetic, radius = self.arithmetic, self.detection.radius
        exact = arithmetic.lift(self.spec.modes[self.name].C) @ Pi + M
        N = np.array(arithmetic.middle(exact), dtype=float)
        rounding = arb(arithmetic.norm(exact - arithmetic.lift(N))) * radius
        at_switch = arb(arithmetic.norm(self.R @ Pi)) * radius
        remainder = rounding + self.peak + self.output_gain * (at_switch * self.decay + drive / self.rate)
        lag = arithmetic.norm(self.R @ by_speed) if by_speed.shape[1] else 0.0
        return Expansion(N, upper(remainder), upper(self.output_gain * lag / self.rate))

    def at_rest(self, other: str) -> Expansion:
        """N ξ is what the residual settles to if ξ stands still: Π = −H⁻¹ D, and η' = H η − Π ξ' + w − S v."""
        D, M = self._mismatch(other)
        Pi = -(self.arithmetic.inverse(self.H) @ D)
        return self._expansion(Pi, M, arb(0), Pi)

    def _steady_state(self, other: str) -> Matrix:
        """About the Π with H Π − Π G + D = 0, where ξ' = G ξ under a constant input. Its accuracy is not relied on."""
        middle = self.arithmetic.middle
        D = middle(self._mismatch(other)[0])
        H, (scale, _) = scipy.linalg.matrix_balance(middle(self.H), permute=False, separate=True)
        Pi = scale[:, None] * scipy.linalg.solve_sylvester(-H, motion(self.spec, other), D / scale[:, None])
        if not np.isfinite(Pi).all():
            raise Unproven(f"the residual of `{self.name}` in `{other}` could not be computed", rounding=False)
        return Pi

    def _along_motion(self, other: str, steady_state: Matrix) -> Expansion:
        """For any Π = (Π_x, Π_u) and E = H Π − Π G + D, η' = H η + E ξ − Π_x w − Π_u u' + w − S v."""
        arithmetic, n = self.arithmetic, len(self.S)
        D, M = self._mismatch(other)
        Pi = arithmetic.lift(steady_state)
        E = self.H @ Pi - Pi @ arithmetic.lift(motion(self.spec, other)) + D
        drive = self._within_bounds(self.R @ E) + _in_box(self.R @ Pi[:, :n], self.spec.noise[0], arithmetic)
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
