"""The matplotlib figures of the plot() methods, which return them for changing or saving."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Array
from ._optional import needed

MOST_LINES = 8


def _display_once(figure: Any) -> None:
    """Displays and closes a figure, which a notebook would otherwise show twice."""
    del figure._ipython_display_
    needed("IPython.display", "plot", "plot").display(figure)
    needed("matplotlib.pyplot", "plot", "plot").close(figure)


def panels(names: Sequence[str], x_label: str, shared: bool = True) -> tuple[Any, list[Any]]:
    pyplot = needed("matplotlib.pyplot", "plot", "plot")
    size = (8, 0.6 + 1.7 * len(names))
    figure, axes = pyplot.subplots(
        len(names), sharex=shared, squeeze=False, figsize=size, layout="constrained"
    )
    for axis, name in zip(axes[:, 0], names, strict=True):
        axis.set_ylabel(name, parse_math=False)
        axis.grid(alpha=0.3)
    axes[-1, 0].set_xlabel(x_label, parse_math=False)
    if "inline" in pyplot.get_backend():
        figure._ipython_display_ = functools.partial(_display_once, figure)
    return figure, list(axes[:, 0])


def scale_to_fit(set_scale: Callable[[str], Any], numbers: Array) -> None:
    finite = numbers[np.isfinite(numbers)] if numbers.dtype.kind == "f" else np.zeros(0)
    if finite.size > 0 and finite.min() > 0 and finite.max() > 20 * finite.min():
        set_scale("log")


def loops(
    times: Array,
    channels: Mapping[str, Array],
    references: Mapping[str, Array],
    held: Collection[str],
    x_label: str = "time, s",
    labels: Sequence[str] = (),
) -> Any:
    """Plots a panel for each channel, whose values have a row for each loop.

    Many loops are drawn as a percentile band. The channels in `held` are drawn as staircases.
    """
    figure, axes = panels(list(channels), x_label)
    for axis, (name, rows) in zip(axes, channels.items(), strict=True):
        style = {"drawstyle": "steps-post" if name in held else "default", "linewidth": 1.2}
        if len(rows) <= MOST_LINES:
            axis.plot(times, rows.T, label=list(labels) if len(labels) > 1 else None, **style)
        elif (known := np.isfinite(rows).any(axis=0)).any():
            low, middle, high = np.nanpercentile(rows[:, known], [5, 50, 95], axis=0)
            edges = {"step": "post" if name in held else None, "linewidth": 0, "alpha": 0.3}
            axis.fill_between(times[known], low, high, label=f"5% to 95% of {len(rows)}", **edges)
            axis.plot(times[known], middle, label="median", **style)
        if name in references:
            axis.plot(times, references[name], "k--", linewidth=1, label="reference")
    if axes[0].get_legend_handles_labels()[0]:
        for text in axes[0].legend(fontsize="small", ncols=3).get_texts():
            text.set_parse_math(False)
    return figure


def check(fit_percent: Array, ranks: Mapping[str, tuple[int, int]]) -> Any:
    figure, (fits, excitation) = panels(["held-out fit, %", ""], "rank", shared=False)
    fit = np.nan_to_num(fit_percent)
    labels = ["not tested" if np.isnan(value) else f"{value:.1f}" for value in fit_percent]
    fits.bar_label(fits.bar([f"y{k + 1}" for k in range(len(fit))], fit.clip(0), 0.4), labels)
    fits.set(ylim=(0, 115), xlim=(-1, len(fit)))
    found, full = zip(*ranks.values(), strict=True)
    excitation.barh(list(ranks), full, 0.5, color="0.85")
    bars = excitation.barh(list(ranks), found, 0.5)
    excitation.bar_label(bars, [f" {own} of {most}" for own, most in ranks.values()])
    excitation.set_xlim(0, 1.2 * max(full))
    return figure


def scores(x: Any, x_label: str, values: Array, name: str, good: Any, record: bool = False) -> Any:
    """Plots scores, in grey where not `good`. With `record`, a line follows the best so far."""
    figure, (axis,) = panels([name], x_label)
    figure.set_figheight(3.2)
    if np.asarray(x).dtype.kind == "U":
        # Tick labels are made at each drawing, so their dollar signs are escaped instead.
        x = np.char.replace(x, "$", r"\$")
    axis.scatter(x, values, s=14, c=np.where(good, "C0", "0.7"))
    if record:
        axis.step(x, np.fmin.accumulate(np.where(good, values, np.nan)), "C1", where="post")
    scale_to_fit(axis.set_xscale, np.asarray(x))
    scale_to_fit(axis.set_yscale, values)
    return figure
