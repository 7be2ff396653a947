"""Bounds on the residual of a signature j, with H = Aⱼ − S Cⱼ and ζ = x − zⱼ, from half the delay after a switch.

In the mode j, ζ' = H ζ + w − S v and the residual is Cⱼ ζ + v. In another mode, the mismatch D (x, u) drives ζ too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
from flint import arb

from ...numerics.linear import Matrix, norm
from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.scalars import times, upper
from .contrast import rivals
from .spec import Notice, Settling, Switched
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


class Residual:
    """In its own mode it is at most `transient` + `floor`. Raises `Unproven` if the certificate does not hold."""

    def __init__(
        self, spec: Switched, name: str, S: Matrix, proof: Settling, delay: float, arithmetic: Arithmetic
    ) -> None:
        assert spec.detection is not None
        self.spec, self.name, self.S, self.arithmetic, self.rate = spec, name, S, arithmetic, proof.decay_rate
        metric = arithmetic.metric(proof.P, f"the signature certificate of `{name}`", len(S))
        self.H, self.R = closed_loop(spec, name, S, arithmetic), metric.R
        if not arithmetic.decays(proof.P, self.H, self.rate):
            raise Unproven(f"the residual of `{name}` is not shown to settle within half the delay")
        self.shown = arithmetic.norm(spec.modes[name].C @ metric.inverse)
        self.left = (-arb(self.rate) * delay / 2).exp()
        self.transient = upper(times(self.shown, arithmetic.norm(self.R), spec.detection.Z0) * self.left)
        direct = sum((arb(v) * v for v in spec.noise[1].tolist() if v), arb(0)).sqrt()
        self.floor = upper(self.shown * noise_drive(spec, self.R, S, arithmetic) / self.rate + direct)

    @property
    def peak(self) -> float:
        return upper(arb(self.transient) + self.floor)

    def notice(self, other: str, threshold: float) -> Notice:
        """For ξ = (x, u) and Π = −H⁻¹ D, η = ζ − Π ξ obeys η' = H η − Π ξ' + w − S v; r = N ξ + Cⱼ η + v."""
        spec, arithmetic, lift = self.spec, self.arithmetic, self.arithmetic.lift
        assert spec.detection is not None
        (_, p, m), X, U = spec.sizes, spec.detection.state_bound, spec.detection.input_bound or 0.0
        AB, C = (
            [lift(np.hstack([spec.modes[q].A, spec.B(q)])) for q in (other, self.name)],
            [lift(np.hstack([spec.modes[q].C, np.zeros((p, m))])) for q in (other, self.name)],
        )
        steady = arithmetic.inverse(self.H) @ (lift(self.S) @ (C[0] - C[1]) - (AB[0] - AB[1]))
        exact = lift(spec.modes[self.name].C) @ steady + (C[0] - C[1])
        N, radius = np.array(arithmetic.middle(exact), dtype=float), upper((arb(X) * X + arb(U) * U).sqrt())
        lag = arb(self.shown) * arithmetic.norm(self.R @ steady)
        level = upper(arb(threshold) + self.peak + (lag * self.left + arithmetic.norm(exact - lift(N))) * radius)
        reach = norm(N[:, : len(self.S)]) * X + (norm(N[:, len(self.S) :]) * U if m else 0.0)
        if not level < reach < math.inf:
            raise Unproven(
                f"while the plant is in `{other}`, the residual of `{self.name}` settles to at most {reach:.2g}, but "
                f"the noise may hide {level:.2g}; try a longer delay, or lower bounds"
            )
        return Notice(signature=self.name, mode=other, N=N, level=level, slope=upper(lag / self.rate), radius=radius)


def notices(spec: Switched, residuals: Mapping[str, Residual], threshold: float) -> Iterator[Notice]:
    return (residuals[name].notice(other, threshold) for name, other in rivals(spec, residuals))
