"""What outputs can see: the orthogonal staircase, PBH tests, and gaps at which samples alias."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.linalg import null_space

from ..kernel.time_bases import steps_within
from .graphs import components
from .linear import EPS, Matrix, Vector
from .scaling import rescaled, state_scales, unit_rows
from .search import Search

# A witness must be exact for a plant whose every entry is within this relative distance of the user's.
_TOLERANCE = 1e-11
_DEAD = 1e-5  # modes of which a step leaves less are not told apart well enough to be witnesses
_MOST_COUNTS = 2000  # of steps in one range of gaps, that are tested for blindness
MARGINAL = 1e-12  # a mode that changes by less in the longest gap, and by no more than rounding, does not decay


@dataclass(frozen=True)
class HiddenMode:
    """A motion x(t) = exp(eigenvalue·t) that the outputs miss, always or when sampled every `gap`."""

    eigenvalue: complex
    direction: Vector
    states: tuple[int, ...]
    gap: float | None = None

    @property
    def decay_rate(self) -> float:
        return -self.eigenvalue.real + 0.0

    def as_dict(self, names: tuple[str, ...]) -> dict[str, object]:
        facts = {"states": [names[i] for i in self.states], "eigenvalue": [self.eigenvalue.real, self.eigenvalue.imag]}
        return {**facts} if self.gap is None else {"gap": self.gap, **facts}

    def describe(self, names: tuple[str, ...]) -> str:
        real, imaginary = self.eigenvalue.real, abs(self.eigenvalue.imag)
        value = f"{real:.4g}" if imaginary == 0 else f"{f'{real:.4g} ' if real else ''}±{imaginary:.4g}j"
        return f"{quoted([names[i] for i in self.states])} (mode {value})"


def quoted(names: list[str] | tuple[str, ...], most: int = 6) -> str:
    shown = ", ".join(f"`{name}`" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def unobservable_subspace(A: Matrix, C: Matrix, time: float, scales: Vector | None = None) -> Matrix:
    """An orthonormal basis of what (A, C) never reveals, by the staircase on the balanced plant."""
    scales = state_scales(A, C, time) if scales is None else scales
    balanced, n = rescaled(A, scales), len(A)
    balanced = balanced - np.trace(balanced) / n * np.eye(n)
    seen, fresh, size = np.zeros((0, n)), unit_rows(C * scales), 1.0
    while len(fresh) and len(seen) < n:
        for _ in range(2):
            fresh = fresh - fresh @ seen.T @ seen
        _, values, rows = np.linalg.svd(fresh, full_matrices=False)
        fresh = rows[values > 1e-10 * size]
        seen, fresh = np.vstack([seen, fresh]), fresh @ balanced
        size = max(float(np.linalg.norm(balanced, 1)), 1e-3 / time)
    return aligned_basis(scales[:, None] * (null_space(seen) if len(seen) else np.eye(n)))


def aligned_basis(span: Matrix) -> Matrix:
    """An orthonormal basis of the columns' span, made of coordinate axes as far as the span allows."""
    if span.shape[1] == 0:
        return span
    basis = np.linalg.qr(span)[0]
    projector = basis @ basis.T
    projector[np.abs(projector) < 20 * EPS] = 0.0
    pivots = np.sort(scipy.linalg.qr(projector, pivoting=True)[2][: span.shape[1]])
    basis, triangle = np.linalg.qr(projector[:, pivots])
    basis = basis * np.sign(np.diag(triangle))
    return np.where(np.abs(basis) < 20 * EPS, 0.0, basis)


def complement(basis: Matrix) -> Matrix:
    return aligned_basis(null_space(basis.T)) if basis.shape[1] else np.eye(len(basis))


def revealed_states(hidden: Matrix) -> list[int]:
    """The states that do not move along an orthonormal basis of hidden directions."""
    return [i for i, row in enumerate(hidden) if np.linalg.norm(row) < 1e-9]


def eigenvalue_clusters(A: Matrix, time: float) -> list[tuple[complex, int]]:
    """Eigenvalues with multiplicity. Rounding splits a defective one, but leaves the mean accurate."""
    blocks = [A[np.ix_(states, states)] for states in components(A)]
    remaining, clusters = np.concatenate([np.linalg.eigvals(block) for block in blocks]), []
    # Each eigenvalue is as accurate as its own block allows, however fast the others are.
    errors = np.repeat([100 * EPS * np.linalg.norm(block, 1) for block in blocks], list(map(len, blocks)))
    while len(remaining):
        close = np.abs(remaining - remaining[0]) <= 1e-4 * abs(remaining[0]) + 1e-4 / time
        mean, noise = complex(remaining[close].mean()), errors[close].max()
        # Close but distinct eigenvalues are told from a split one by their mean not being an eigenvalue.
        shifted = (block - mean * np.eye(len(block)) for block in blocks)
        if close.sum() > 1 and all(scipy.linalg.svdvals(block)[-1] > 10 * noise for block in shifted):
            close = np.abs(remaining - remaining[0]) <= noise
            mean = complex(remaining[close].mean())
        real = 0.0 if abs(mean.real) <= min(noise, MARGINAL / time) else mean.real
        clusters.append((complex(real, 0.0 if abs(mean.imag) <= noise else mean.imag), int(close.sum())))
        remaining, errors = remaining[~close], errors[~close]
    return clusters


class ModeTest:
    """PBH tests on the modes of (A, C) that decay no faster than `rate`."""

    def __init__(self, A: Matrix, C: Matrix, time: float, rate: float = math.inf) -> None:
        self._scales = state_scales(A, C, time)
        self._A, self._C, self._time = rescaled(A, self._scales), unit_rows(C * self._scales), time
        slow = [(z, count) for z, count in eigenvalue_clusters(self._A, time) if z.real >= -rate]
        values, vectors = np.linalg.eig(self._A) if slow else (np.zeros(0), np.zeros((0, 0)))
        self._spaces = {
            z: vectors[:, [np.abs(values - z).argmin()]] if count == 1 else self._eigenspace(z, count)
            for z, count in slow
        }

    def _eigenspace(self, z: complex, count: int) -> Matrix:
        _, values, rows = np.linalg.svd(self._A - z * np.eye(len(self._A)))
        dimension = int((values <= _TOLERANCE * (values[0] + 1 / self._time)).sum())
        return rows[len(rows) - min(count, dimension) :].conj().T

    def unobservable(self) -> list[HiddenMode]:
        found = (self._hidden([z], None) for z in self._spaces if z.imag >= 0)
        return sorted((mode for mode in found if mode), key=lambda mode: mode.decay_rate)

    def blind_gaps(self, intervals: list[tuple[float, float]], search: Search, most: int = 20) -> list[HiddenMode]:
        """Gaps v at which distinct modes have the same exp(λ v) and their sum hides from C."""
        visible = [z for z in self._spaces if self._hidden([z], None) is None]
        found: dict[float, HiddenMode] = {}
        for z in visible:
            level = [w for w in visible if abs(w.real - z.real) <= _TOLERANCE * abs(z - w)]
            for w in search.in_time(w for w in level if w.imag < z.imag and z.imag > 0):
                period = 2 * math.pi / (z.imag - w.imag)
                for low, high in intervals:
                    first = max(1, math.ceil(low / period - 1e-12))
                    for k in range(first, min(math.floor(high / period + 1e-12), first + 3) + 1):
                        turns = [(z.imag - u.imag) * k * period / (2 * math.pi) for u in level]
                        alike = [u for u, x in zip(level, turns, strict=True) if abs(x - round(x)) < _TOLERANCE * k]
                        gap = min(max(k * period, low), high)
                        if mode := self._hidden(sorted(alike, key=lambda u: -u.imag), gap):
                            found.setdefault(float(f"{gap:.9g}"), mode)
        return [found[gap] for gap in sorted(found)[:most]]

    def _hidden(self, eigenvalues: list[complex], gap: float | None) -> HiddenMode | None:
        """A sum of eigenvectors in the kernel of C, tested entry by entry so that units do not matter."""
        spaces = [self._spaces[z] for z in eigenvalues]
        if not any(space.size for space in spaces):
            return None
        outputs = np.vstack([self._C, np.zeros((1, len(self._A)))]) @ np.hstack(spaces)
        weights = np.linalg.svd(outputs)[2][-1].conj()
        if np.linalg.norm(outputs @ weights) > 1e-7:
            return None
        shares = np.split(weights, np.cumsum([space.shape[1] for space in spaces])[:-1])
        for floor in (0.0, 1e-13, 1e-10):
            parts = [space @ share for space, share in zip(spaces, shares, strict=True)]
            parts = [np.where(np.abs(x) > floor, x, 0) for x in parts]
            total, size = np.sum(parts, axis=0), np.abs(parts).sum(axis=0)
            unseen = (np.abs(self._C @ total) <= _TOLERANCE * (np.abs(self._C) @ size)).all()
            if unseen and all(self._is_eigenvector(z, x) for z, x in zip(eigenvalues, parts, strict=True)):
                involved = np.flatnonzero(np.abs(total) > 1e-6 * np.abs(total).max())
                direction = total * self._scales
                direction = (direction / direction[np.abs(direction).argmax()]).real
                return HiddenMode(eigenvalues[0], direction, tuple(map(int, involved)), gap)
        return None

    def _is_eigenvector(self, z: complex, x: Vector) -> bool:
        size = np.abs(self._A) @ np.abs(x) + abs(z) * np.abs(x)
        return bool((np.abs(self._A @ x - z * x) <= _TOLERANCE * size).all())


class SteppedModeTest:
    """The same tests for x⁺ = A x. What samples k steps apart miss is what the outputs never see of Aᵏ."""

    def __init__(self, A: Matrix, C: Matrix, dt: float, rate: float = math.inf) -> None:
        self._A, self._C, self._dt, self._rate = A, C, dt, rate

    def _hidden(self, count: int) -> list[HiddenMode]:
        if not np.isfinite(power := np.linalg.matrix_power(self._A, count)).all():
            return []
        values, found = np.linalg.eigvals(self._A), []
        for mode in ModeTest(power - np.eye(len(power)), self._C, 1.0).unobservable():
            value = complex(values[np.abs(values**count - 1 - mode.eigenvalue).argmin()])
            value = mode.eigenvalue + 1 if count == 1 else value
            pole = cmath.log(value or 1e-300) / self._dt
            resolved = abs(value) > _DEAD or math.isinf(self._rate)
            if (
                resolved
                and pole.real >= -self._rate - MARGINAL / self._dt
                and (count == 1 or abs(value) ** count > 1e-3)
            ):
                found.append(replace(mode, eigenvalue=pole, gap=None if count == 1 else count * self._dt))
        return sorted(found, key=lambda mode: mode.decay_rate)

    def unobservable(self) -> list[HiddenMode]:
        return self._hidden(1)

    def blind_gaps(self, intervals: list[tuple[float, float]], search: Search, most: int = 20) -> list[HiddenMode]:
        """Only where two distinct eigenvalues have the same power."""
        values, found = np.linalg.eigvals(self._A).astype(complex), list[HiddenMode]()
        ratios = np.divide.outer(values[values != 0], values[values != 0]).ravel()
        turns = np.angle(ratios[(np.abs(np.abs(ratios) - 1) < _TOLERANCE) & (np.abs(ratios - 1) > 1e-4)]) / (
            2 * math.pi
        )
        counts = (k for low, high in intervals for k in steps_within(low, high, self._dt)[:_MOST_COUNTS] if k > 1)
        for k in search.in_time(counts if len(turns) and not self.unobservable() else ()):
            if len(found) < most and (np.abs(k * turns - np.rint(k * turns)) < _TOLERANCE * k).any():
                found += self._hidden(k)[:1]
        return found


def mode_test(
    A: Matrix, C: Matrix, dt: float | None, time: float, rate: float = math.inf
) -> ModeTest | SteppedModeTest:
    return ModeTest(A, C, time, rate) if dt is None else SteppedModeTest(A, C, dt, rate)
