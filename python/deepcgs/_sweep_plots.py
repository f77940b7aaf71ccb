"""The charts of a sweep's report as matplotlib figures, from its table of settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._plots import panels, scale_to_fit

Table = Mapping[str, NDArray[Any]]
MOST_TICKS = 12
MOST_LISTED = 20


def _ranked_metric(settings: Table) -> str:
    return next(name for name in settings if name.endswith(".behind")).removesuffix(".behind")


def _text(value: Any) -> str:
    """Formats a tick label. Dollar signs are escaped, because labels are remade at each drawing."""
    return (f"{value:.4g}" if isinstance(value, float) else str(value)).replace("$", r"\$")


def _cells(settings: Table, axes: Sequence[str]) -> tuple[list[list[Any]], NDArray[np.int64]]:
    """Returns the axes' values, and the row of the best setting for each combination, or -1."""
    values = [list(dict.fromkeys(settings[axis].tolist())) for axis in axes]
    places = [{value: k for k, value in enumerate(own)} for own in values]
    best = np.full([len(own) for own in values], -1)
    for row in np.argsort(-settings["rank"])[: np.count_nonzero(settings["rank"])]:
        best[tuple(own[settings[axis][row]] for own, axis in zip(places, axes, strict=True))] = row
    return values, best


def _means(settings: Table, metric: str, rows: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Returns the means and their distances to their intervals' ends. Infinite means become NaN."""
    mean, low, high = (settings[f"{metric}.{part}"][rows] for part in ("mean", "low", "high"))
    mean = np.where(np.isfinite(mean) & (rows >= 0), mean, np.nan)
    return mean, np.array([mean - low, high - mean])


def _set_ticks(axis: Any, values: list[Any]) -> None:
    places = range(0, len(values), len(values) // MOST_TICKS + 1)
    axis.set_ticks(places, [_text(values[k]) for k in places])


def best(settings: Table, axes: Sequence[str]) -> Any:
    metric = _ranked_metric(settings)
    rows = np.argsort(np.where(settings["rank"] > 0, settings["rank"], np.inf))[:MOST_LISTED]
    behind, low, high = (settings[f"{metric}.behind{end}"][rows] for end in ("", "_low", "_high"))
    figure, (axis,) = panels([""], f"{metric} behind the best, paired")
    figure.set_figheight(1 + 0.3 * len(rows))
    axis.errorbar(behind, range(len(rows)), xerr=[behind - low, high - behind], fmt="o")
    axis.axvline(0, color="k", linewidth=1)
    names = [", ".join(f"{key} = {_text(settings[key][row])}" for key in axes) for row in rows]
    axis.set_yticks(range(len(rows)), names)
    axis.invert_yaxis()
    return figure


def effects(settings: Table, axes: Sequence[str], shares: NDArray[Any]) -> Any:
    metric = _ranked_metric(settings)
    figure, charts = panels([f"best mean {metric}"] * len(axes), "", shared=False)
    for chart, key, share in zip(charts, axes, shares, strict=True):
        (values,), rows = _cells(settings, [key])
        mean, reach = _means(settings, metric, rows)
        chart.errorbar(range(len(values)), mean, reach, fmt="o")
        chart.set_xlabel(f"{key}, with an effect of {share:.1%}", parse_math=False)
        _set_ticks(chart.xaxis, values)
        scale_to_fit(chart.set_yscale, mean)
    return figure


def heat_map(settings: Table, axes: Sequence[str]) -> Any:
    """Plots two axes. Lighter is better, the best has a star, and failures are blank."""
    metric = _ranked_metric(settings)
    values, rows = _cells(settings, axes[:2])
    mean = np.atleast_2d(_means(settings, metric, rows)[0])
    figure, (chart,) = panels([axes[0] if len(values) > 1 else ""], axes[len(values) - 1])
    figure.set_figheight(4.5)
    norm = "log" if (mean > 0).any() and not (mean <= 0).any() else "linear"
    best_row, best_column = np.argwhere(
        np.atleast_2d(rows >= 0) & np.atleast_2d(settings["rank"][rows] == 1)
    )[0]
    colours = "viridis" if (mean < mean[best_row, best_column]).any() else "viridis_r"
    image = chart.imshow(mean, colours, norm=norm, aspect="auto")
    figure.colorbar(image).set_label(f"best mean {metric}", parse_math=False)
    chart.plot(best_column, best_row, "k*")
    chart.grid(False)
    _set_ticks(chart.xaxis, values[-1])
    _set_ticks(chart.yaxis, values[0] if len(values) > 1 else [])
    return figure


def pareto(settings: Table, metrics: Sequence[str]) -> Any:
    y, x = (settings[f"{metric}.mean"] for metric in metrics)
    figure, (chart,) = panels([metrics[0]], metrics[1])
    figure.set_figheight(4)
    front = np.flatnonzero(settings["pareto"])
    front = front[np.argsort(x[front])]
    chart.plot(x, y, ".", color="0.7")
    chart.plot(x[front], y[front], "o-", color="C1")
    scale_to_fit(chart.set_xscale, x)
    scale_to_fit(chart.set_yscale, y)
    return figure
