"""The first arithmetic of a check: enclosures in double precision.

LAPACK only suggests factors, inverses and eigenvalues; each bound comes from a residual. The manual derives them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from . import midrad
from .base import Arithmetic, Metric, Unproven
from .enclosed import Enclosed, Exact, Operand, Sizes
from .float_mode import SMALLEST_NORMAL, UNIT, is_subnormal
from .midrad import TINY, Enclosure, rounded_up, summed_product
from .patterns import upstream
from .scalars import times, upper
from .squaring import Ladder, balancing, squared

_DEGREE, _SPARE_LEVELS = 6, 7  # the series is cut at this degree on a step of norm 2⁻⁷, which leaves 1e-16 of it
_WIDE = 1e-4  # a norm whose bound is this much above its estimate could be improved by more precision
_WRAPPING = 1e-13  # from this relative radius on, squaring also bounds its error in norm


def _magnitude_norms(stack: Exact) -> Sizes:
    """‖M‖₂ ≤ √(‖M‖₁ ‖M‖∞), for entries that are not negative."""
    columns, rows = (np.sqrt(stack.sum(axis=axis).max(axis=-1)) for axis in (-2, -1))
    return rounded_up(columns * rows, sum(stack.shape[-2:]) + 3)


def _exact_norms(stack: Exact) -> Sizes:
    """‖M‖² ≤ ‖MᵀM + G Gᵀ‖∞ for any G. A Cholesky factor of λ − MᵀM makes that nearly tight."""
    stack = stack if stack.shape[1] >= stack.shape[2] else stack.swapaxes(1, 2)
    (rows, n), largest = stack.shape[1:], np.abs(stack).max(axis=(1, 2))
    finite, exponents = np.isfinite(largest), np.frexp(largest)[1]
    M = np.ldexp(np.where(finite[:, None, None], stack, 0.0), -exponents[:, None, None])
    M[np.abs(M) < TINY] = 0.0  # the largest entry is at least 1/2, so one rounding covers these
    gram = summed_product(M.swapaxes(1, 2), M)
    try:
        top = np.linalg.eigvalsh(gram)[:, -1] * (1 + 32 * n * UNIT) + TINY
        G = np.linalg.cholesky(top[:, None, None] * np.eye(n) - gram)
        gram = gram + summed_product(G, G.swapaxes(1, 2))
    except np.linalg.LinAlgError:
        pass
    # The products err by at most (rows + 2) u (|M|ᵀ|M| + |G||G|ᵀ), whose norm is below that times the trace.
    squares = np.abs(gram).sum(axis=2).max(axis=1) + (rows + 4) * UNIT * np.trace(gram, axis1=1, axis2=2)
    bounds = np.ldexp(np.sqrt(rounded_up(squares, 2 * n + 6)), exponents)
    return np.where(finite, rounded_up(bounds, 1) * (largest > 0), math.inf)


def _unit_diagonal(M: Exact) -> NDArray[Any]:
    """Exponents k for which 2^−k M 2^−k has a diagonal near 1."""
    return np.frexp(np.diag(M))[1] // 2


class _Ladder:
    """exp(M / 2ᵏ) for all k from one series and one run of squarings, in balanced units."""

    def __init__(self, M: Enclosure, arithmetic: Arithmetic) -> None:
        self.arithmetic, self.units = arithmetic, balancing(M.mid)
        self.M, self.rungs = M.ldexp(self.units), dict[int, Enclosure]()
        size = self.M.magnitude
        self.rows, self.columns = (rounded_up(size.sum(axis=axis), len(M)) for axis in (1, 0))
        self.speed, self.reach = max(self.rows.max(), self.columns.max()), upstream(size)

    def __call__(self, level: int) -> Enclosure:
        if not math.isfinite(self.speed):
            return Enclosure(np.zeros(self.M.shape), np.full(self.M.shape, math.inf))
        if level not in self.rungs:
            self._climb(max(level, math.frexp(self.speed)[1]) + _SPARE_LEVELS, level)
        return self.rungs[level].ldexp(-self.units)

    def _series(self, level: int) -> Enclosure:
        """exp(X) − I for X = M / 2^level. The tail is at most a row or column sum of |X| times 2 ‖X‖ᵐ / (m + 1)!."""
        X = self.M.ldexp(-level)
        rest = X / _DEGREE
        for degree in range(_DEGREE - 1, 0, -1):
            rest = (X + X @ rest) / degree
        tail = upper(2 * (arb(self.speed) / 2**level) ** _DEGREE / math.factorial(_DEGREE + 1) / 2**level)
        return rest.widened(times(np.minimum.outer(self.rows, self.columns) * self.reach, tail))

    def _climb(self, bottom: int, top: int) -> None:
        """With E = Ẽ + Δ, the square is Ẽ² + Ẽ Δ + Δ E. Entry by entry, that overstates Δ where E rotates."""
        ones: Exact = np.ones(len(self.M))
        rest, error = self._series(bottom), math.inf
        self.rungs[bottom] = rest + np.diag(ones)
        for level in range(bottom - 1, top - 1, -1):
            self.arithmetic.keep_time()
            whole, delta = self.rungs[level + 1], rest.rad
            size = whole.magnitude
            spread = rounded_up(summed_product(size, delta) + summed_product(delta, size), len(ones) + 1)
            grown = math.inf
            if delta.max() > _WRAPPING * size.max():
                error = min(error, float(_magnitude_norms(delta)))
                centre = arb(_exact_norms(whole.mid[None])[0]) + UNIT * arb(size.max())
                grown = upper((2 * centre + error) * error)
            ones, rest = squared(ones, Enclosure.of(rest.mid), rest.mid.diagonal())
            error = upper(arb(grown) + float(_magnitude_norms(rest.rad))) if grown < math.inf else grown
            rest = rest.widened(np.minimum(spread, grown))
            self.rungs[level] = rest + np.diag(ones)


class Doubles(Arithmetic):
    def lift(self, value: Any) -> Any:
        return Enclosure.of(value) if isinstance(value, np.ndarray | Enclosure) else arb(value)

    def middle(self, M: Any) -> Exact:
        return Enclosure.of(M).mid

    def width(self, M: Any) -> float:
        M = Enclosure.of(M)
        return float(_magnitude_norms(M.rad + M.size * UNIT * np.abs(M.mid)))

    def magnitudes(self, M: Any) -> Exact:
        return np.nan_to_num(Enclosure.of(M).magnitude, nan=math.inf, posinf=math.inf)

    def widened(self, M: Any, radius: Exact) -> Any:
        return Enclosure.of(M).widened(radius)

    def ladder(self, M: Any) -> Ladder:
        return _Ladder(Enclosure.of(M), self) if M.size else lambda _: M

    def norms(self, stack: Any) -> Sizes:
        self.keep_time()
        if not (stack := Enclosure.of(stack)).size:
            return np.zeros(len(stack))
        centres, radii = _exact_norms(stack.mid), _magnitude_norms(stack.rad)
        self.doubtful |= not (radii <= _WIDE * centres).all() or not np.isfinite(centres).all()
        return np.nan_to_num(rounded_up(centres + radii, 1), nan=math.inf, posinf=math.inf)

    def minus_product(self, A: Any, L: Any, C: Any) -> Any:
        return midrad.minus_product(A, L, C)

    def block_diagonal(self, *blocks: Operand) -> Enclosed:
        return Enclosure.of(midrad.block_diagonal(*blocks))

    def inverse(self, M: Any) -> Any:
        """With E = I − M X and ε = ‖E‖∞ < 1, the inverse is X (I + E + N), and no entry of N exceeds ε² / (1 − ε)."""
        if not (M := Enclosure.of(M)).size:
            return M
        columns = -np.frexp(np.abs(M.mid).max(axis=0))[1]
        rows = -np.frexp(np.abs(np.ldexp(M.mid, columns)).max(axis=1))[1]
        M = M.ldexp(np.add.outer(rows, columns))
        try:
            X = np.linalg.inv(M.mid)
        except np.linalg.LinAlgError:
            X = np.zeros(M.shape)
        E = midrad.minus_product(np.eye(len(M)), M, X)
        if not (size := float(rounded_up(E.magnitude.sum(axis=1).max(), len(M)))) < 0.5:
            raise Unproven("a matrix is too close to singular to be inverted", rounding=True)
        rest = E.widened(upper(arb(size) * size / (1 - arb(size))) * upstream(E.magnitude))
        return (X + X @ rest).ldexp(np.add.outer(columns, rows))

    def positive(self, M: Any) -> bool:
        """M = G Gᵀ + λ I + E for any G and λ, so λ > ‖E‖ will do."""
        self.keep_time()
        M = Enclosure.of(M)
        units = _unit_diagonal(np.abs(M.mid))
        M = (M + M.T).ldexp(-np.add.outer(units, units))
        try:
            least = float(np.linalg.eigvalsh(M.mid)[0])
            if least < -2 * self.width(M):
                return False
            shift = 0.9 * least * np.eye(len(M))
            G = np.linalg.cholesky(M.mid - shift)
            if _magnitude_norms(midrad.minus_product(M - shift, G, G.T).magnitude) < shift[0, 0]:
                return True
        except np.linalg.LinAlgError:
            pass
        self.doubtful = True
        return False

    def _factored(self, P: Exact) -> Metric | None:
        """If d = ‖T⁻ᵀ (P − TᵀT) T⁻¹‖ < 1, then |x|_P² is within a factor of 1 ± d of |T x|²."""
        self.keep_time()
        units, doubtful = _unit_diagonal(P), self.doubtful
        flushed = SMALLEST_NORMAL * is_subnormal(P)  # what a processor that reads subnormals as zero would lose
        scaled = Enclosure(P, flushed).ldexp(-np.add.outer(units, units))
        try:
            T: Any = Enclosure.of(np.linalg.cholesky(scaled.mid).T)
        except np.linalg.LinAlgError:
            self.doubtful |= bool(np.isfinite(scaled.mid).all() and np.linalg.eigvalsh(scaled.mid)[0] > -1e-10)
            return None
        inverse = self.inverse(T)
        d = self.norm(inverse.T @ midrad.minus_product(scaled, T.T, T) @ inverse)
        self.doubtful = doubtful or not d < 1e-9
        if not d < 0.5:
            return None
        T, inverse, factor = T.ldexp(units), inverse.ldexp(-units[:, None]), upper(1 / (1 - arb(d)).sqrt())
        return Metric(P, T * factor, inverse * factor, (T, inverse), factor - 1)
