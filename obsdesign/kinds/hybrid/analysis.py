"""The observability decomposition, and the equivalent discrete system (32) of what flows hide."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernel.arithmetic.balls import Balls
from ...kernel.arithmetic.precision import precision
from ...numerics.exponential import Flow
from ...numerics.linear import EPS, Matrix, Vector, norm
from ...numerics.observability import MARGINAL, HiddenMode, aligned_basis, complement, unobservable_subspace
from ...numerics.scaling import rescaled, unit_rows
from ...numerics.search import Search
from ...search.refutation import TIE, exact_eigenvalue
from .gains import SplitGains
from .spec import Hybrid

_NEGLIGIBLE_WIDTH = 1e-40  # of the balls whose midpoints then stand for a matrix
_BLIND = 1e-11  # an output of unit size that shows less than this of a motion shows only rounding


def balanced_bases(spec: Hybrid) -> tuple[Matrix, Matrix]:
    """Orthonormal in balanced coordinates."""
    scales = spec.scales[:, None]
    F, Hc = rescaled(spec.plant.F, spec.scales), spec.plant.flow_output * spec.scales
    hidden = unobservable_subspace(F, Hc, spec.time_scale, np.ones(len(F)))
    return complement(hidden) * scales, hidden * scales


@dataclass(frozen=True)
class Decomposition:
    """x = D_o z_o + D_no z_no. Flows reveal z_o; z_no shows through Hd, and through what J passes on to z_o."""

    spec: Hybrid
    D_o: Matrix
    D_no: Matrix

    @classmethod
    def of(cls, spec: Hybrid, gains: SplitGains | None = None) -> Decomposition:
        return cls(spec, *(balanced_bases(spec) if gains is None else spec.bases(gains)))

    @cached_property
    def V(self) -> list[Matrix]:
        """V_o and V_no."""
        return np.vsplit(np.linalg.inv(np.hstack([self.D_o, self.D_no])), [self.D_o.shape[1]])

    @cached_property
    def F_n(self) -> Matrix:
        return self.V[1] @ self.spec.plant.F @ self.D_no

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.F_n)

    @cached_property
    def jump(self) -> tuple[Matrix, Matrix, Matrix]:
        """J_no, H_d,no and J_ono, each without its factor exp(F_n τ)."""
        plant = self.spec.plant
        return self.V[1] @ plant.J @ self.D_no, plant.jump_output @ self.D_no, self.V[0] @ plant.J @ self.D_no

    @cached_property
    def extended_output(self) -> Matrix:
        """H_d,ext, each row relative to the size it has on the whole state."""
        plant, D = self.spec.plant, np.hstack([self.D_o, self.D_no])
        rows = np.vstack([plant.jump_output @ D, self.V[0] @ plant.J @ D])
        passed_on = rows[len(plant.jump_output) :]
        passed_on[np.abs(passed_on) < 1e-14 * np.abs(self.V[0]) @ np.abs(plant.J) @ np.abs(D)] = 0
        return unit_rows(rows)[:, self.D_o.shape[1] :]

    @cached_property
    def shows(self) -> Vector:
        """Which rows of H_d,ext show anything."""
        return np.abs(self.extended_output).max(axis=1, initial=0.0) > _BLIND

    @cached_property
    def revealed(self) -> tuple[Matrix, Matrix]:
        """F and Hc on z_o."""
        return self.V[0] @ self.spec.plant.F @ self.D_o, self.spec.plant.flow_output @ self.D_o

    def gramian(self, gaps: Vector) -> float:
        """The least singular value of what a run of flows shows of z_no, each step's block being of unit size."""
        rows, moved = [np.zeros((len(self.F_n), len(self.F_n)))], np.eye(len(self.F_n))
        for gap in gaps:
            moved = self.flow(gap) @ moved
            moved = moved / (np.linalg.norm(moved, 2) or 1.0)
            rows.append(self.extended_output @ moved)
            moved = self.jump[0] @ moved
        return float(np.linalg.svd(np.vstack(rows), compute_uv=False)[-1])

    def _blindness(self, gap: float, rate: float) -> tuple[float, complex, Vector]:
        """The PBH test of (32) at one flow length: how well the slow modes are seen, and the worst one."""
        step = self.flow(gap) @ self.jump[0]
        best: tuple[float, complex, Vector] = (math.inf, 0j, np.zeros(0))
        for value in np.linalg.eigvals(step) if np.isfinite(step).all() else ():
            if abs(value) > 1e-8 and value.imag >= 0 and math.log(abs(value)) >= -rate * gap - 1e-6:
                pencil = np.vstack([step / value - np.eye(len(step)), self.extended_output])
                _, sizes, rows = np.linalg.svd(pencil)
                slow = self._neutral(value, gap) or math.log(abs(value)) > -rate * gap
                if slow and (size := sizes[-1] + 1e-15 * sizes[0]) < best[0]:
                    best = float(size), complex(value), rows[-1].conj()
        return best

    def _neutral(self, value: complex, gap: float) -> bool:
        """Whether the mode keeps its size, to within rounding."""
        return abs(math.log(abs(value))) <= min(MARGINAL, 100 * EPS * len(self.F_n) * (1 + norm(self.F_n) * gap))

    def _surely_slow(self, value: complex, gap: float, rate: float) -> bool:
        """From the plant's own matrices, in ball arithmetic. A mode that decays at exactly the rate meets it."""
        with precision(256):
            balls, plant = Balls(), self.spec.plant
            V_no = balls.inverse(np.hstack([self.D_o, self.D_no]))[self.D_o.shape[1] :]
            step = balls.flow(V_no @ plant.F @ self.D_no, gap) @ V_no @ plant.J @ self.D_no
            if not balls.width(step) < _NEGLIGIBLE_WIDTH or (found := exact_eigenvalue(step, value)) is None:
                return False
            return self._neutral(complex(found.value), gap) or abs(found.value).log() > -rate * gap * (1 - TIE)

    def _hides(self, gap: float, value: complex, before_jump: Vector) -> bool:
        """Whether the motion solves the plant's own equations unseen, entry by entry, so that units do not matter."""
        plant, after = self.spec.plant, self.jump[0] @ before_jump
        z = np.array([before_jump, *(self.flow(share * gap) @ after for share in (0, 0.13, 0.38, 0.71, 1))]).T
        sizes = np.abs(self.D_no @ z).max(axis=1)
        for floor in (0.0, 1e-13, 1e-10):
            kept = sizes / self.spec.scales > floor * (sizes / self.spec.scales).max()
            D, size = self.D_no * kept[:, None], sizes * kept
            x = D @ z
            # A state that has decayed by the jump is judged by its size then, or by how fast it passes through 0.
            last = np.abs(D) @ np.abs(z[:, -1])
            at_jump = np.minimum(size, last + gap * np.abs(plant.F) @ last)
            moving = np.abs(plant.F) @ size + np.abs(D) @ np.abs(self.F_n) @ np.abs(z).max(axis=1)
            residuals = (
                (plant.flow_output @ x[:, 1:], np.abs(plant.flow_output) @ size),
                (plant.jump_output @ x[:, -1:], np.abs(plant.jump_output) @ at_jump),
                (plant.F @ x[:, 1:] - D @ self.F_n @ z[:, 1:], moving),
                (plant.J @ x[:, -1:] - value * x[:, 1:2], np.abs(plant.J) @ at_jump + abs(value * x[:, 1])),
            )
            if x[:, 1].any() and all(
                (np.abs(residual) <= 10 * _BLIND * terms[:, None]).all() for residual, terms in residuals
            ):
                return True
        return False

    def blind_lengths(self, low: float, high: float, rate: float, search: Search, most: int = 10) -> list[HiddenMode]:
        """Flow lengths that, repeated, hide a mode which decays no faster than `rate`."""
        if not len(self.F_n):
            return []
        frequency = float(np.abs(np.linalg.eigvals(self.F_n).imag).max())
        gaps = np.unique(np.linspace(low or high * 1e-3, high, int(np.clip(12 * frequency * (high - low), 40, 600))))
        sizes = np.array([math.inf, *(self._blindness(gap, rate)[0] for gap in search.in_time(gaps)), math.inf])
        everywhere, found = bool((sizes[1:-1] < _BLIND).all()), list[HiddenMode]()
        dips = np.flatnonzero((sizes[1:-1] <= sizes[:-2]) & (sizes[1:-1] <= sizes[2:]) & (sizes[1:-1] < 0.3))
        for k in [len(gaps) - 1] if everywhere else sorted(dips[np.argsort(sizes[1:-1][dips])][: 2 * most]):
            gap, reach = float(gaps[k]), (high - low) / len(gaps)
            while sizes[k + 1] >= _BLIND and reach > 1e-16 * high:
                reach = reach / 2 if not search.expired else 0.0
                trials = (gap, max(gap - reach, gaps[0]), min(gap + reach, high))
                gap = min(trials, key=lambda x: self._blindness(x, rate)[0])
            size, value, vector = self._blindness(gap, rate)
            if size < _BLIND and len(found) < most and self._hides(gap, value, vector):
                found += [self._mode(gap, value, vector)] if self._surely_slow(value, gap, rate) else []
        return found

    def _mode(self, gap: float, value: complex, before_jump: Vector) -> HiddenMode:
        direction = self.D_no @ self.jump[0] @ before_jump
        direction = (direction / direction[np.abs(direction).argmax()]).real
        balanced = np.abs(direction / self.spec.scales)
        eigenvalue = complex(0.0 if self._neutral(value, gap) else math.log(abs(value)), np.angle(value)) / gap
        return HiddenMode(
            eigenvalue, direction, tuple(np.flatnonzero(balanced > 1e-6 * balanced.max()).tolist()), float(gap)
        )

    def revealed_by(self, rows: Matrix) -> Matrix:
        """An orthonormal basis, in x, of what a typical flow length hides if the jumps show `rows` of z_no."""
        low, high = self.spec.sampled_interval
        if not len(self.F_n):
            return self.D_no
        E = self.flow(low + 0.618 * (high - low))
        rows = rows[np.abs(rows).max(axis=1, initial=0.0) > _BLIND]
        return aligned_basis(self.D_no @ unobservable_subspace(E @ self.jump[0], rows, 1.0, np.ones(len(E))))
