"""The observers as differential equations with jumps. `simulate` and `run` both step these."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from ...kernel.lemmas.immersion import DROPPED_OF_J, DROPPED_OF_T
from ...model.spec import or_zeros
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, Vector, block_diagonal
from ...simulation.linear import State
from . import flow_jump
from .decomposition import float_blocks
from .gains import FlowJumpGains, Gains, KalmanGains, KKLGains, SplitGains
from .kalman import KalmanLike, factor
from .spec import Hybrid

RELATIVE = 1e-12  # for each step of the integrator on rows of data, over which its errors add up


class Law(abc.ABC):
    """z flows, and starts with the estimate; `memory` changes at jumps only. `age` is the time since the last jump."""

    def __init__(self, spec: Hybrid) -> None:
        self.plant, self.n, self.scales = spec.plant, len(spec.plant.F), spec.scales

    @abc.abstractmethod
    def start(self, estimate: Vector) -> tuple[Vector, Any]: ...

    @abc.abstractmethod
    def derivative(self, z: Vector, y_c: Vector, u_c: Vector, age: float) -> Vector: ...

    @abc.abstractmethod
    def jump(self, z: Vector, memory: Any, length: float, y_d: Vector, u_d: Vector) -> tuple[Vector, Any]: ...

    def tolerance(self, z: Vector, size: float) -> Vector:
        """Absolute tolerances for z, when the balanced states are of this size."""
        return 1e-13 * np.append(size * self.scales, np.full(len(z) - self.n, 100.0))

    def innovation(self, y_d: Vector, estimate: Vector) -> Vector:
        return np.nan_to_num(y_d - self.plant.jump_output @ estimate)


class Constant(Law):
    """The `flow-jump` observer. It flows on the present y_c and u_c, and jumps as the linear observer does."""

    def __init__(self, spec: Hybrid, gains: FlowJumpGains) -> None:
        super().__init__(spec)
        self.observer = flow_jump.observer(spec, gains)
        self.Lc, self.Hc = flow_jump.constant_gains(spec, gains)[0], self.plant.flow_output

    def start(self, estimate: Vector) -> tuple[Vector, Any]:
        return estimate, None

    def derivative(self, z: Vector, y_c: Vector, u_c: Vector, age: float) -> Vector:
        # In (F − Lc Hc) z + Lc y_c large gains would cancel, and the integrator would chase their rounding.
        return self.plant.F @ z + u_c + self.Lc @ (y_c - self.Hc @ z)

    def jump(self, z: Vector, memory: Any, length: float, y_d: Vector, u_d: Vector) -> tuple[Vector, Any]:
        row = np.concatenate([np.full(len(self.plant.flow_output), np.nan), y_d, [1.0], np.full(self.n, np.nan), u_d])
        return self.observer.estimate(self.observer.update(State(self.observer.start(z).z, length), row)), None


class Kalman(Law):
    """(16), with z = (x̂, S) and P = S Sᵀ."""

    def __init__(self, spec: Hybrid, gains: KalmanGains) -> None:
        super().__init__(spec)
        plant, slope = spec.plant, gains.weight_slope

        def Rc(age: float) -> Matrix:
            first = np.eye(len(plant.flow_output)) if gains.Rc is None else np.linalg.inv(gains.Rc)
            return np.linalg.inv(first + age * or_zeros(slope, *first.shape))

        weights = gains.P0, gains.Rc if slope is None else Rc, gains.Rd
        self.filter = KalmanLike(plant.F, plant.J, plant.Hc, plant.Hd, gains.forgetting, gains.gamma, *weights)

    def start(self, estimate: Vector) -> tuple[Vector, Any]:
        return np.append(estimate, factor(self.filter.start(estimate)[1])), None

    def _parts(self, z: Vector) -> tuple[Vector, Matrix]:
        return z[: self.n], z[self.n :].reshape(self.n, self.n)

    def derivative(self, z: Vector, y_c: Vector, u_c: Vector, age: float) -> Vector:
        return np.append(*self.filter.factor_derivative(age, *self._parts(z), y_c, u_c))

    def jump(self, z: Vector, memory: Any, length: float, y_d: Vector, u_d: Vector) -> tuple[Vector, Any]:
        return np.append(*self.filter.factor_jump(0.0, *self._parts(z), y_d, u_d)), None

    def tolerance(self, z: Vector, size: float) -> Vector:
        return 1e-13 * np.append(size * self.scales, 100 * np.repeat(self.scales, self.n))


class Decomposed(Law):
    """(43), with z = (x̂, ω̂, Π, S). Only the KKL observer has the extra states ω̂, which stand still like z_no."""

    def __init__(self, spec: Hybrid, gains: SplitGains, extra: int = 0) -> None:
        super().__init__(spec)
        blocks = self.blocks = float_blocks(spec, gains)
        self.F_n = block_diagonal(blocks.F_n, np.zeros((extra, extra)))
        self.F_no = np.vstack([blocks.F_no, np.zeros((extra, blocks.seen))])
        self.D_o = np.vstack([blocks.D_o, np.zeros((extra, blocks.seen))])
        self.D_no, self.size = block_diagonal(blocks.D_no, np.eye(extra)), self.n + extra
        self.Hc, self.source = self.plant.flow_output, blocks.source
        self.half, self.back = blocks.F_o + blocks.forgetting / 2 * np.eye(blocks.seen), blocks.back

    def reset(self, estimates: Vector, K: Matrix) -> Vector:
        return np.concatenate([estimates, self.blocks.start.ravel(), K.ravel()])

    def start(self, estimate: Vector) -> tuple[Vector, Any]:
        return self.reset(estimate, self.blocks.K), None

    def derivative(self, z: Vector, y_c: Vector, u_c: Vector, age: float) -> Vector:
        o, estimate = self.blocks.seen, z[: self.n]
        information = z[self.size : self.size + o * o].reshape(o, o)
        S = z[self.size + o * o :].reshape(len(self.F_n), o)
        back, source = self.back + age * self.blocks.back_slope, self.source + age * self.blocks.source_slope
        seen = np.linalg.solve(information, back @ (y_c - self.Hc @ estimate))
        change, fading = self.D_o @ seen + self.D_no @ (S @ seen), information @ self.half
        change[: self.n] += self.plant.F @ estimate + u_c
        turning = self.F_no + self.F_n @ S - S @ self.blocks.F_o
        return np.concatenate([change, (source - fading - fading.T).ravel(), turning.ravel()])

    def jump(self, z: Vector, memory: Any, length: float, y_d: Vector, u_d: Vector) -> tuple[Vector, Any]:
        L = next(L for (above, up_to), L in self.blocks.jump_gains if above < length <= up_to)
        estimate = z[: self.n]
        return self.start(self.plant.J @ estimate + u_d + self.D_no @ L @ self.innovation(y_d, estimate))

    def tolerance(self, z: Vector, size: float) -> Vector:
        return 1e-13 * np.concatenate(
            [size * self.scales, np.full(self.size - self.n, size), np.full(len(z) - self.size, 100.0)]
        )


class KKL(Decomposed):
    """(76). The memory is T, with η = T z_no − B_o z_o following the filter η⁺ = γ A η + (known terms)."""

    def __init__(self, spec: Hybrid, gains: KKLGains) -> None:
        self.A = gains.gamma * gains.A
        unseen, size = float_blocks(spec, gains).unseen, len(self.A)
        super().__init__(spec, gains, size - unseen)
        blocks, self.hidden_flow = self.blocks, Flow(self.blocks.F_n)
        self.B_d = or_zeros(gains.B_d, size, len(self.plant.jump_output))
        self.B_o = or_zeros(gains.B_o, size, blocks.seen) @ blocks.unit
        self.shown = (self.B_d @ self.plant.jump_output + self.B_o @ blocks.V_o @ self.plant.J) @ blocks.D_no
        self.J_no = blocks.V_no @ self.plant.J @ blocks.D_no
        self.T0 = or_zeros(gains.T0, size, unseen)

    def next_T(self, T: Matrix, length: float) -> Matrix:
        E = self.hidden_flow(length)
        return (self.A @ T + self.shown @ E) @ np.linalg.pinv(self.J_no @ E, rcond=DROPPED_OF_J)

    @staticmethod
    def _completion(T: Matrix) -> Matrix:
        """Γ(T)."""
        return np.linalg.qr(T, mode="complete")[0][:, T.shape[1] :]

    def _inverse(self, T: Matrix) -> Matrix:
        """(T Γ)⁻¹, without the directions that T does not yet hold."""
        return np.vstack([np.linalg.pinv(T, rcond=DROPPED_OF_T), self._completion(T).T])

    def start(self, estimate: Vector) -> tuple[Vector, Any]:
        return self.reset(np.append(estimate, np.zeros(self.size - self.n)), self._inverse(self.T0) @ self.B_o), self.T0

    def jump(self, z: Vector, memory: Any, length: float, y_d: Vector, u_d: Vector) -> tuple[Vector, Any]:
        estimate, T = z[: self.n], self.next_T(memory, length)
        surprise = self.B_d @ self.innovation(y_d, estimate) + self.A @ self._completion(memory) @ z[self.n : self.size]
        after = self.D_no @ self._inverse(T) @ surprise
        after[: self.n] += self.plant.J @ estimate + u_d
        return self.reset(after, self._inverse(T) @ self.B_o), T


def law(spec: Hybrid, gains: Gains) -> Law:
    laws: dict[str, Any] = {"flow-jump": Constant, "decomposition": Decomposed, "kalman": Kalman, "kkl": KKL}
    made: Law = laws[gains.METHOD](spec, gains)
    return made
