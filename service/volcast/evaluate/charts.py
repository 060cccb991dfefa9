"""Time-series charts as inline SVG. A long series is thinned to about a point a pixel."""

import math
from collections.abc import Iterator, Mapping
from html import escape

import numpy as np
import pandas as pd

from volcast.numeric import Bools, Floats

# Okabe and Ito's palette, which people with any kind of colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8c7a00", "#555555")
GREY, RED, PALE_BLUE = "#a3abb5", "#c0261d", "#d3e6f4"

_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 230, 48, 16, 8, 22
_DATE_STEPS = (
    *[("W-MON", "%d %b %Y"), ("MS", "%b %Y"), ("QS", "%b %Y"), ("2QS", "%b %Y")],
    *[(f"{years}YS", "%Y") for years in (1, 2, 5, 10, 50)],
)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


class Chart:
    """Axes that hold `extent`; each drawing method adds a layer and its legend entry."""

    def __init__(
        self,
        dates: pd.DatetimeIndex,
        extent: Floats,
        style: str,
        log: bool = False,
        width: int = 1080,
    ) -> None:
        self._dates, self._style, self._log, self._width = dates, style, log, width
        scaled = self._scaled(extent)
        self._low, self._high = float(np.nanmin(scaled)), float(np.nanmax(scaled))
        if self._low == self._high:
            self._low, self._high = self._low - 0.5, self._high + 0.5
        self._x = self._across(dates)
        self._layers: list[str] = []
        self._legend: list[tuple[str, str]] = []

    def line(self, label: str, values: Floats, stroke: str, weight: float = 1.3) -> None:
        """Breaks where a value is missing; thinning keeps each pixel's highest and lowest."""
        y, path, pen = self._down(values), [], "M"
        for bucket in self._buckets(2):
            known = bucket[np.isfinite(y[bucket])]
            if not len(known):
                pen = "M"
                continue
            for i in sorted({known[y[known].argmin()], known[y[known].argmax()]}):
                path.append(f"{pen}{self._x[i]:.1f},{y[i]:.0f}")
                pen = " "
        shape = f'<path d="{"".join(path)}" fill="none" stroke="{stroke}" stroke-width="{weight}"/>'
        self._add(label, stroke, shape)

    def band(self, label: str, lower: Floats, upper: Floats, fill: str) -> None:
        """The area between two series, each averaged over a pixel or two."""
        known = np.isfinite(lower + upper)
        buckets = [bucket[known[bucket]] for bucket in self._buckets(2) if known[bucket].any()]
        top, bottom = (
            [f"{self._x[bucket].mean():.1f},{y[bucket].mean():.1f}" for bucket in buckets]
            for y in (self._down(upper), self._down(lower))
        )
        points = " ".join(top + bottom[::-1])
        self._add(label, fill, f'<polygon points="{points}" fill="{fill}"/>')

    def stack(self, shares: Mapping[str, Floats]) -> None:
        floor = np.zeros(len(self._x))
        for index, (label, values) in enumerate(shares.items()):
            self.band(label, floor, floor + values, colour(index))
            floor = floor + values

    def dots(self, label: str, values: Floats, marked: Bools, fill: str) -> None:
        circles = (
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2.6"><title>{day:%Y-%m-%d}: {value:.2%}</title>'
            "</circle>"
            for x, y, day, value in zip(
                self._x[marked],
                self._down(values)[marked],
                self._dates[marked],
                values[marked],
                strict=True,
            )
        )
        self._add(label, fill, f'<g fill="{fill}">{"".join(circles)}</g>')

    def figure(self, title: str, note: str) -> str:
        legend = "".join(
            f'<span><i style="background:{fill}"></i>{escape(label)}</span>'
            for label, fill in self._legend
        )
        return (
            f"<figure><figcaption><b>{escape(title)}</b> {escape(note)}</figcaption>"
            f'<svg viewBox="0 0 {self._width} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
            f"{''.join(self._axes())}{''.join(self._layers)}</svg>"
            f'<div class="legend">{legend}</div></figure>'
        )

    def _add(self, label: str, fill: str, shape: str) -> None:
        self._layers.append(shape)
        self._legend.append((label, fill))

    def _buckets(self, pixels: int) -> list[np.ndarray]:
        count = len(self._x)
        return np.array_split(np.arange(count), min(count, self._width // pixels))

    def _scaled(self, values: Floats) -> Floats:
        return np.log10(np.where(values > 0, values, np.nan)) if self._log else values

    def _across(self, dates: pd.DatetimeIndex) -> Floats:
        first, last = self._dates[0], self._dates[-1]
        share = (dates - first).days.to_numpy() / max((last - first).days, 1)
        return _LEFT + share * (self._width - _LEFT - _RIGHT)

    def _down(self, values: Floats) -> Floats:
        share = (self._scaled(values) - self._low) / (self._high - self._low)
        return _HEIGHT - _BOTTOM - np.clip(share, 0, 1) * (_HEIGHT - _TOP - _BOTTOM)

    def _axes(self) -> Iterator[str]:
        ticks = self._ticks()
        for value, y in zip(ticks, self._down(ticks), strict=True):
            kind = "grid" if value else "zero"
            label = f"{100 * value:.3g}%" if self._style == "%" else f"{value:.4g}"
            yield f'<path class="{kind}" d="M{_LEFT},{y:.1f}H{self._width - _RIGHT}"/>'
            yield f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{label}</text>'
        for step, style in _DATE_STEPS:
            days = pd.date_range(self._dates[0], self._dates[-1], freq=step)
            if len(days) * (45 if style == "%Y" else 85) <= self._width:
                break
        for label, x in zip(days.strftime(style), self._across(days), strict=True):
            yield f'<path class="grid" d="M{x:.1f},{_TOP}V{_HEIGHT - _BOTTOM + 4}"/>'
            yield f'<text x="{x:.1f}" y="{_HEIGHT - 5}" text-anchor="middle">{label}</text>'

    def _ticks(self) -> Floats:
        """Round values inside the axis: about five, or 1-2-5 in each decade of a log scale."""
        if self._log:
            decades = 10.0 ** np.arange(math.floor(self._low), math.ceil(self._high))
            ticks = np.outer(decades, [1, 2, 5] if len(decades) < 5 else [1]).ravel()
            return ticks[(np.log10(ticks) >= self._low) & (np.log10(ticks) <= self._high)]
        rough = (self._high - self._low) / 6
        steps = 10.0 ** math.floor(math.log10(rough)) * np.array([1, 2, 5, 10])
        step = steps[steps >= rough][0]
        return step * np.arange(math.ceil(self._low / step), self._high / step + 1e-9)
