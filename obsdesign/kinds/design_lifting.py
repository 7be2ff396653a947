"""The last proposer for given gains whose timing is a graph of one node."""

from __future__ import annotations

from collections.abc import Iterator

from ..kernel.gap_maps.graph import Graph
from ..numerics.search import Aim, Search
from ..synthesis.lifting import NAME, by_recent_gap
from .base import C, G, Proposal


def lifted(
    certificate: type[C], gains: G, graph: Graph, aim: Aim, time: float, search: Search
) -> Iterator[Proposal[G, C]]:
    for keys, rate in by_recent_gap(graph, aim, time, search):
        yield Proposal(gains, certificate.parse(keys), rate, NAME, exact=True)
