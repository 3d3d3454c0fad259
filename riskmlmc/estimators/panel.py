"""The panel of plots by which the multilevel literature shows convergence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from riskmlmc.numerics.arrays import Floats


def _log_line(axes: Axes, series: "pd.Series[float]", label: str) -> None:
    sizes = series.abs()
    if (sizes > 0).any():
        axes.semilogy(sizes.index, sizes.where(sizes > 0), "o-", label=label)


def convergence_panel(
    table: pd.DataFrame,
    orders: tuple[float, float],
    savings: pd.DataFrame,
    allocations: Mapping[float, Floats],
    figure: Figure | None,
) -> Figure:
    """The figure, or a new one, with the six plots drawn on it."""
    figure = figure or Figure(figsize=(10, 10), layout="constrained")
    variance, mean, telescoping, kurtosis, samples, cost = figure.subplots(3, 2).ravel()
    for axes, name, order in zip((mean, variance), ("mean", "variance"), orders, strict=True):
        _log_line(axes, table[f"fine_{name}"], "fine value")
        fitted = "" if np.isnan(order) else f", order {order:.2f}"
        _log_line(axes, table[name].iloc[1:], f"correction{fitted}")
    telescoping.axhspan(-3, 3, color="0.92", label="within chance")
    telescoping.plot(table["telescoping"].iloc[1:], "o-")
    kurtosis.plot(table["kurtosis"].iloc[1:], "o-")
    for rmse, counts in allocations.items():
        samples.semilogy(counts, "o-", label=f"error {rmse:.2g}")
    for name, label in (("monte_carlo_cost", "Monte Carlo"), ("mlmc_cost", "MLMC")):
        cost.loglog(savings.index, savings[name] * savings.index**2, "o-", label=label)
    cost.set(title="Cost times squared error", xlabel="error")
    cost.set_xticks(savings.index, [f"{rmse:.2g}" for rmse in savings.index])
    cost.xaxis.set_minor_formatter(NullFormatter())

    titles = {
        variance: "Variance",
        mean: "Size of the mean",
        telescoping: "Telescoping gap, in standard errors",
        kurtosis: "Kurtosis of the correction",
        samples: "Samples that MLMC needs",
    }
    for axes, title in titles.items():
        last = max(len(table), *map(len, allocations.values())) if axes is samples else len(table)
        axes.set(title=title, xlabel="level", xlim=(-0.3, last - 0.7))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False)
    return figure
