"""The states after many rows, kept as arrays until one is asked for."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.linear import Matrix


@dataclass(frozen=True)
class Track:
    """`state` makes the state after a row, and `column` one quantity for a range of rows."""

    state: Callable[[int], Any]
    column: Callable[[str, slice], Matrix]
    rows: range

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: int | slice) -> Any:
        return replace(self, rows=self.rows[which]) if isinstance(which, slice) else self.state(self.rows[which])


class States:
    """A sequence of states, whose pieces are lists and tracks."""

    def __init__(self, pieces: Iterable[Sequence[Any] | Track | States]) -> None:
        parts = (piece.pieces if isinstance(piece, States) else [piece] for piece in pieces if len(piece))
        self.pieces: list[Any] = list(itertools.chain.from_iterable(parts))
        self._starts = [0, *itertools.accumulate(map(len, self.pieces))]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Any]:
        return (piece[k] for piece in self.pieces for k in range(len(piece)))

    def __getitem__(self, which: int | slice) -> Any:
        if isinstance(which, slice):
            start, stop, _ = which.indices(len(self))
            spans = zip(self.pieces, self._starts, strict=False)
            return States(piece[max(start - first, 0) : max(stop - first, 0)] for piece, first in spans)
        number = bisect.bisect_right(self._starts, which := range(len(self))[which]) - 1
        return self.pieces[number][which - self._starts[number]]

    def column(self, name: str, of_state: Callable[[Any], Any]) -> Matrix:
        """One quantity for all rows. A track knows it by `name`."""
        return np.concatenate(
            [
                piece.column(name, slice(piece.rows.start, piece.rows.stop))
                if isinstance(piece, Track)
                else np.array(list(map(of_state, piece)))
                for piece in self.pieces
            ]
        )
