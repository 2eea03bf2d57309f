"""The report's charts, as SVG."""

import math
from collections.abc import Sequence

import numpy as np

from ooc.arrays import Floats, Ints
from ooc.report.markup import Markup, tag

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 520, 250, 64.0, 504.0, 12.0, 206.0
Ticks = dict[float, str]  # by their share of the axis


def histogram(counts: Ints, edges: Floats, label: str, normal: bool = False) -> Markup:
    """With `normal`, against the counts that N(0, 1) would give."""
    along = np.linspace(edges[0], edges[-1], 101)
    curve = counts.sum() * (edges[1] - edges[0]) * np.exp(-(along**2) / 2) / math.sqrt(2 * math.pi) * normal
    top = 1.05 * max(counts.max(), curve.max(), 1)
    width = (_RIGHT - _LEFT) / len(counts)
    marks = [
        tag("rect", tag("title", f"{edges[k]:.3g} to {edges[k + 1]:.3g}: {count:,}"), x=_LEFT + k * width + 0.5,
            y=min(_y(count / top), _BOTTOM - 1), width=width - 1, height=max(_BOTTOM - _y(count / top), 1.0))
        for k, count in enumerate(counts.tolist()) if count
    ]  # fmt: skip
    marks += [_line(np.linspace(0, 1, len(curve)), curve / top, "model")] if normal else []
    across = {k / 10: f"{edges[0] + k / 10 * np.ptp(edges):g}".replace("-", "−") for k in range(11)}
    return _chart(marks, across, {n / top: f"{n:,}" for n in range(0, int(top) + 1, _step(top))}, label, "observations")


def convergence(shifts_m: Sequence[float], tolerance_m: float) -> Markup:
    """The largest shift of each iteration, on a logarithmic scale."""
    powers = np.log10(np.clip(np.nan_to_num([*shifts_m, tolerance_m]), 1e-12, 1e12))
    low, high = math.floor(powers.min() - 0.01), math.ceil(powers.max() + 0.01)
    count, shares = len(shifts_m), (powers - low) / (high - low)
    along = (np.arange(count) + 0.5) / count
    marks = [
        _line([0, 1], [shares[-1]] * 2, "limit"),
        tag("text", "tolerance", x=_LEFT + 6, y=_y(shares[-1]) - 5),
        _line(along, shares[:-1], "series"),
        *(tag("circle", cx=_x(x), cy=_y(y), r=3.5) for x, y in zip(along, shares[:-1], strict=True)),
    ]
    across = {float(along[k]): str(k + 1) for k in range(0, count, _step(count / 2))}
    up = {(k - low) / (high - low): f"{10.0**k:g}" for k in range(low, high + 1, (high - low) // 8 + 1)}
    return _chart(marks, across, up, "iteration", "largest shift (m)")


def _chart(marks: list[Markup], across: Ticks, up: Ticks, across_label: str, up_label: str) -> Markup:
    return tag(
        "svg",
        *(_line([0, 1], [share] * 2, "rule") for share in up),
        *(tag("text", text, x=_LEFT - 5, y=_y(share) + 4, text_anchor="end") for share, text in up.items()),
        *(tag("text", text, x=_x(share), y=_BOTTOM + 16, text_anchor="middle") for share, text in across.items()),
        tag("text", across_label, x=_x(0.5), y=_HEIGHT - 8, text_anchor="middle"),
        tag("text", up_label, transform=f"translate(9 {_y(0.5)}) rotate(-90)", text_anchor="middle"),
        *marks,
        viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        role="img",
        aria_label=f"{up_label} by {across_label}",
    )


def _line(across: Sequence[float] | Floats, up: Sequence[float] | Floats, style: str) -> Markup:
    points = " ".join(f"{_x(x):.1f},{_y(y):.1f}" for x, y in zip(across, up, strict=True))
    return tag("polyline", points=points, class_=style)


def _step(span: float) -> int:
    power = 10 ** max(math.floor(math.log10(span / 5)), 0)
    return int(next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= 6))


def _x(share: float) -> float:
    return _LEFT + share * (_RIGHT - _LEFT)


def _y(share: float) -> float:
    return _BOTTOM - share * (_BOTTOM - _TOP)
