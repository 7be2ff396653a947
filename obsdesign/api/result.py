"""What every command returns."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self

from ..judge.judgement import Judgement
from .loading import quiet_numerics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Result(Judgement):
    """A verdict, the reason for it and what stands behind it. It can be saved, plotted and shown in a notebook."""

    @classmethod
    def of(cls, judgement: Judgement) -> Self:
        return cls(**{item.name: getattr(judgement, item.name) for item in fields(Judgement)})

    def _repr_html_(self) -> str:
        from ..reporting.summary import notebook_view

        return notebook_view(self)

    @quiet_numerics()
    def plot(self) -> Figure:
        """A Matplotlib figure of the result's runs; where it has none, of one run with its gains."""
        from ..reporting.runs import figure_of

        return figure_of(self)
