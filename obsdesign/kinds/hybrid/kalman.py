"""The hybrid Kalman-like observer (16) of Tran, Bernard and Marconi, for matrices that may vary in time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import InputError
from ...kernel.lemmas.information import FLOOR
from ...numerics.integration import state_at_end
from ...numerics.linear import Matrix, Vector, symmetric

Varying = Any  # an array, or a function of the time that returns one


def _at(value: Varying, time: float) -> Matrix:
    return np.asarray(value(time) if callable(value) else value, dtype=float)


def _measured(name: str, y: Vector, H: Matrix) -> Vector:
    if y.size != len(H):
        raise InputError(
            f"{name} has {y.size} entries for {len(H)} outputs. It needs one per row of its output matrix."
        )
    return y.ravel()


def _triangle(M: Matrix) -> Matrix:
    """The R of M = Q R."""
    return np.asarray(np.linalg.qr(M, mode="r"))


def factor(P: Matrix) -> Matrix:
    """S with S Sᵀ = P. A variance that the rounding of P has swallowed comes back at the size of that rounding."""
    sizes = np.sqrt(np.abs(np.diag(P)))
    units = np.where(sizes > 0, sizes, 1.0)
    variances, axes = np.linalg.eigh(P / np.outer(units, units))
    return np.asarray(sizes[:, None] * axes * np.sqrt(np.maximum(variances, np.finfo(float).eps)))


@dataclass(frozen=True, eq=False)
class KalmanLike:
    """The Kalman-like observer of a hybrid plant whose matrices may vary with time.

    Flows: x̂' = F x̂ + u_c + P Hcᵀ Rc⁻¹ (y_c − Hc x̂) and P' = λ P + F P + P Fᵀ − P Hcᵀ Rc⁻¹ Hc P.

    Jumps: x̂⁺ = J x̂ + u_d + J K (y_d − Hd x̂) and P⁺ = J (I − K Hd) P Jᵀ / γ, with K = P Hdᵀ (Hd P Hdᵀ + Rd)⁻¹.
    Matrices and signals are arrays or functions of the time. `forgetting` is λ. Absent weights are identities.

    Both work on a factor S of P = S Sᵀ, which no error of integration can make indefinite.
    """

    F: Varying
    J: Varying
    Hc: Varying = None
    Hd: Varying = None
    forgetting: float = 0.0
    gamma: float = 1.0
    P0: Matrix | None = None
    Rc: Varying = None
    Rd: Varying = None

    def __post_init__(self) -> None:
        if self.forgetting < 0 or not 0 < self.gamma <= 1:
            raise InputError("the Kalman-like observer needs lambda >= 0 and gamma in (0, 1].")

    def _output(self, H: Varying, R: Varying, time: float, n: int) -> tuple[Matrix, Matrix]:
        output = np.zeros((0, n)) if H is None else np.atleast_2d(_at(H, time))
        if output.shape[1] != n:
            raise InputError(f"an output matrix has {output.shape[1]} columns for {n} states. It needs one per state.")
        return output, np.eye(len(output)) if R is None else np.atleast_2d(_at(R, time))

    def start(self, estimate: Vector) -> tuple[Vector, Matrix]:
        return np.array(estimate, dtype=float), np.eye(len(estimate)) if self.P0 is None else np.array(
            self.P0, dtype=float
        )

    def derivative(
        self, time: float, estimate: Vector, P: Matrix, y_c: Vector, u_c: Vector | float
    ) -> tuple[Vector, Matrix]:
        F, (H, R) = _at(self.F, time), self._output(self.Hc, self.Rc, time, len(P))
        gain, moved = np.linalg.solve(R, H @ P).T, F @ P
        return F @ estimate + u_c + gain @ (_measured("y_c", y_c, H) - H @ estimate), symmetric(
            self.forgetting * P + 2 * moved - gain @ H @ P
        )

    def factor_derivative(
        self, time: float, estimate: Vector, S: Matrix, y_c: Vector, u_c: Vector | float
    ) -> tuple[Vector, Matrix]:
        """x̂', and S' = (λ/2 + F − P Hcᵀ Rc⁻¹ Hc / 2) S."""
        F, (H, R) = _at(self.F, time), self._output(self.Hc, self.Rc, time, len(S))
        seen = H @ S
        gain = S @ np.linalg.solve(R, seen).T
        change = F @ estimate + u_c + gain @ (_measured("y_c", y_c, H) - H @ estimate)
        return change, F @ S + (self.forgetting * S - gain @ seen) / 2

    def flow(
        self, state: tuple[Vector, Matrix], start: float, end: float, y_c: Varying = (), u_c: Varying = 0.0
    ) -> tuple[Vector, Matrix]:
        """The state (x̂, P) at the time `end`."""
        if end < start:
            raise InputError(f"the flow ends at {end:g}, before its start at {start:g}. Time must move forward.")
        # A singular J leaves variances near zero, which must not set the integrator's tolerance.
        n, sizes = len(state[0]), np.sqrt(np.diag(state[1] + 0.01 * self.start(state[0])[1]))

        def change(time: float, z: Vector) -> Vector:
            S = z[n:].reshape(n, n)
            return np.append(*self.factor_derivative(time, z[:n], S, _at(y_c, time), _at(u_c, time)))

        tolerance = 1e-11 * np.append(sizes, np.repeat(sizes, n))
        z = state_at_end(change, np.append(state[0], factor(state[1])), start, end, tolerance)
        S = z[n:].reshape(n, n)
        return z[:n], symmetric(S @ S.T)

    def jump(
        self, state: tuple[Vector, Matrix], time: float, y_d: Varying = (), u_d: Varying = 0.0
    ) -> tuple[Vector, Matrix]:
        """An empty y_d, and NaN entries, count as not measured."""
        estimate, S = self.factor_jump(time, state[0], factor(state[1]), y_d, u_d)
        return estimate, symmetric(S @ S.T)

    def factor_jump(
        self, time: float, estimate: Vector, S: Matrix, y_d: Varying, u_d: Varying
    ) -> tuple[Vector, Matrix]:
        """x̂⁺ and S⁺. The state is x̂ + S a, where a has unit variance, and y_d is a least-squares problem for a."""
        n, J, y = len(S), _at(self.J, time), np.atleast_1d(_at(y_d, time))
        H, R = self._output(self.Hd, self.Rd, time, n)
        y = _measured("y_d", y, H) if y.size else np.full(len(H), np.nan)
        known = ~np.isnan(y)
        seen = np.linalg.solve(factor(R[np.ix_(known, known)]), np.column_stack([H @ S, y - H @ estimate])[known])
        triangle = _triangle(np.vstack([seen, np.eye(n, n + 1)]))[:n]
        S = S @ np.linalg.inv(triangle[:, :n])
        wide = np.hstack([J @ S / math.sqrt(self.gamma), math.sqrt(FLOOR) * factor(self.start(estimate)[1])])
        return J @ (estimate + S @ triangle[:, n]) + _at(u_d, time), _triangle(wide.T).T

    def gramian(self, start: float, jumps: Sequence[float], end: float) -> Matrix:
        """The observability Gramian of the state at `start`. Convergence needs it uniformly positive definite."""
        n = len(_at(self.F, start))

        def change(time: float, z: Vector) -> Vector:
            transition = z[: n * n].reshape(n, n)
            seen = self._output(self.Hc, None, time, n)[0] @ transition
            return np.append(_at(self.F, time) @ transition, seen.T @ seen)

        transition, total = np.eye(n), np.zeros((n, n))
        for k, (first, last) in enumerate(pairwise([start, *jumps, end])):
            transition, total = state_at_end(change, np.append(transition, total), first, last, 1e-12).reshape(2, n, n)
            if k < len(jumps):
                seen = self._output(self.Hd, None, last, n)[0] @ transition
                transition, total = _at(self.J, last) @ transition, total + seen.T @ seen
        return symmetric(total)

    def backward_gramian(self, start: float, jumps: Sequence[float], end: float) -> Matrix:
        """(13): the Gramian of the state at `end`. It needs an invertible J."""
        total = np.zeros(_at(self.F, start).shape)

        def change(time: float, z: Vector) -> Vector:
            moved, H = z.reshape(total.shape) @ _at(self.F, time), self._output(self.Hc, None, time, len(total))[0]
            return (H.T @ H - moved - moved.T).ravel()

        for k, (first, last) in enumerate(pairwise([start, *jumps, end])):
            total = state_at_end(change, total.ravel(), first, last, 1e-12).reshape(total.shape)
            if k < len(jumps):
                H = self._output(self.Hd, None, last, len(total))[0]
                try:
                    back = np.linalg.inv(_at(self.J, last))
                except np.linalg.LinAlgError:
                    raise InputError(f"J is singular at {last:g}, so the past is not defined. Use `gramian`.") from None
                total = back.T @ (total + H.T @ H) @ back
        return symmetric(total)
