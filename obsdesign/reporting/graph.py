"""A graph or an automaton as SVG, with its nodes on a ring. Points are complex numbers."""

from __future__ import annotations

import cmath
import math
import unicodedata

from ..model.drawing import Drawing
from .markup import Markup, shortened, tag

MOST_NODES, MOST_EDGES = 120, 1500
_LETTER, _HALF_HEIGHT = 7.9, 16.0  # of the monospace font in report.css; of a node


def links(drawing: Drawing) -> dict[tuple[int, int], str]:
    """Parallel edges as one, with all their labels."""
    labels: dict[tuple[int, int], list[str]] = {}
    for start, end, label in drawing.edges:
        labels.setdefault((start, end), []).append(label)
    return {pair: ", ".join(filter(None, texts)) for pair, texts in labels.items()}


def _width(text: str) -> float:
    return _LETTER * sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _at(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _text(point: complex, text: str, whole: str, look: str) -> Markup:
    return tag("text", text, tag("title", whole), x=f"{point.real:.1f}", y=f"{point.imag:.1f}", class_=look)


def _rim(centre: complex, half_width: float, towards: complex) -> complex:
    """Where the line from a node's centre leaves its box."""
    way = towards - centre
    return centre + way / max(abs(way.real) / (half_width + 4), abs(way.imag) / (_HALF_HEIGHT + 4))


def _box(centre: complex, half_width: float, extra: float) -> Markup:
    size = complex(half_width + extra, _HALF_HEIGHT + extra)
    corner = centre - size
    place = {"x": corner.real, "y": corner.imag, "width": 2 * size.real, "height": 2 * size.imag, "rx": 9 + extra}
    return tag("rect", **{key: f"{value:.1f}" for key, value in place.items()}, class_="ring" if extra else "node")


def _free_spot(curve: tuple[complex, ...], half_width: float, taken: list[tuple[complex, float]]) -> complex:
    """A point on a Bézier curve where a label covers the fewest others; off centre, since chords cross there."""
    shares = (0.4, 0.6, 0.3, 0.7, 0.5, 0.2, 0.8)
    spots = [sum(math.comb(3, k) * s**k * (1 - s) ** (3 - k) * p for k, p in enumerate(curve)) for s in shares]

    def covered(spot: complex) -> int:
        return sum(abs((spot - p).real) < half_width + half + 6 and abs((spot - p).imag) < 24 for p, half in taken)

    return min(spots, key=covered) if half_width else spots[0]


def picture(drawing: Drawing) -> Markup:
    count, edges = len(drawing.nodes), links(drawing)
    names = [shortened(name, 24 if count <= 12 else 10) for name in drawing.nodes]
    halves = [max(_HALF_HEIGHT, _width(name) / 2 + 9) for name in names]
    widest_label = max((_width(shortened(label, 20)) for label in edges.values()), default=0.0)
    spacing = 2 * max(halves) + (70 + 1.5 * widest_label if count <= 12 else 55)
    radius = max(110.0, spacing / 2 / math.sin(math.pi / count)) if count > 1 else 0.0
    outwards = [-cmath.exp(2j * math.pi * k / count) for k in range(count)]
    centres = [radius * way for way in outwards]
    arrows, labels, extent = [], [], []
    taken = list(zip(centres, halves, strict=True))
    for (start, end), label in edges.items():
        a, b, text = centres[start], centres[end], shortened(label, 20)
        if start == end:
            way = -1j if outwards[start].imag < 0.01 else 1j
            first, second = a + way * (75 + 35j), a + way * (75 - 35j)
        else:
            bend = 0.13j * (a - b) if (end, start) in edges else 0.04j * (a - b)
            near, far = _rim(a, halves[start], b), _rim(b, halves[end], a)
            first, second = (2 * near + far) / 3 + bend, (near + 2 * far) / 3 + bend
        tail, tip = _rim(a, halves[start], first), _rim(b, halves[end], second)
        back = (second - tip) / abs(second - tip)
        arrows.append(tag("path", d=f"M{_at(tail)} C{_at(first)} {_at(second)} {_at(tip + 8 * back)}", class_="edge"))
        arrows.append(tag("polygon", points=" ".join(_at(tip + back * p) for p in (0, 11 + 4.5j, 11 - 4.5j))))
        middle = a + way * 72 if start == end else _free_spot((tail, first, second, tip), _width(text) / 2, taken)
        if label:
            labels.append(_text(middle, text, label, "label"))
            taken.append((middle, _width(text) / 2))
        extent += [middle + side * complex(_width(text) / 2, 10) for side in (1, -1)]
    nodes = []
    for k, (centre, half) in enumerate(zip(centres, halves, strict=True)):
        nodes += [_box(centre, half, 3)] * (k in drawing.marked)
        nodes += [_box(centre, half, 0), _text(centre, names[k], drawing.nodes[k], "name")]
        extent += [centre + side * complex(half, _HALF_HEIGHT) for side in (1, -1)]
    xs, ys = [point.real for point in extent], [point.imag for point in extent]
    width, height = max(xs) - min(xs) + 30, max(ys) - min(ys) + 30
    box = f"{min(xs) - 15:.0f} {min(ys) - 15:.0f} {width:.0f} {height:.0f}"
    keys = {"viewBox": box, "width": f"{width:.0f}", "role": "img", "aria_label": drawing.legend}
    return tag("svg", arrows, nodes, labels, class_="graph", **keys)
