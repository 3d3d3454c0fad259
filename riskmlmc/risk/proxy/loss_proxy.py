"""The proxy that a result hands to the user."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.atomic import PathLike
from riskmlmc.documents import Document
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.plain import from_plain, to_plain
from riskmlmc.risk.losses.table import numeric_table
from riskmlmc.risk.proxy.spline import Ensemble

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PROXY_FILE = Document("riskmlmc proxy", 1)
# The diagnostics group the valued scenarios into at most this many bands, of at least this many.
MOST_BANDS, BAND_SCENARIOS = 12, 30


@final
@dataclass(frozen=True, eq=False, repr=False)
class LossProxy:
    """A function of a scenario that stands in for its loss. A run gives it as ``result.proxy``.

    It is the mean of five regression splines, each fitted without a fifth of the valued scenarios.
    It is best near the run's thresholds, and goes on in a straight line beyond the scenarios that
    it has seen. It has no error bar of its own, so read `diagnostics` before relying on it.

    Attributes
    ----------
    columns
        The names of what it takes. They are a table's columns, ``x1``, ``x2``... for an array, or
        for a portfolio the market at the horizon, such as ``spot`` and ``short_rate``.
    splines, capital, held_out
        Its parts: the splines, today's capital, which is added to them, and the numbers behind
        `residuals`. Their form may change between releases.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> risk = rm.NestedRisk.from_functions(
    ...     lambda rng, n: rng.standard_normal((n, 2)),
    ...     lambda rng, x, k: (x[:, :1] + abs(x[:, 1:])) + rng.standard_normal((len(x), k)),
    ... )
    >>> proxy = risk.scr(max_cost=10_000, rng=1).proxy
    >>> proxy([[2.0, -2.0], [3.0, 1.0]]).round().tolist()
    [4.0, 4.0]
    >>> list(proxy.diagnostics)
    ['proxy', 'scenarios', 'mean_residual', 'std_error', 'proxy_rmse', 'inner_noise']
    """

    columns: tuple[str, ...]
    splines: Ensemble
    capital: float
    held_out: Floats

    def __repr__(self) -> str:
        return f"<LossProxy of {', '.join(self.columns)}>"

    def __call__(self, scenarios: Any) -> Floats:
        """The losses of new scenarios, in today's money.

        Parameters
        ----------
        scenarios
            A DataFrame or a mapping that has the `columns`, or an array with a row for each
            scenario and those columns in order.

        Returns
        -------
        ndarray
            A loss for each scenario.

        Raises
        ------
        InputError
            If a column is missing, or a value is not a finite number.
        """
        if isinstance(scenarios, Mapping) or hasattr(scenarios, "columns"):
            scenarios = self._in_order(scenarios)
        rows, width = numeric_table("scenarios", scenarios, fewest=1), len(self.columns)
        rows = rows.reshape(-1, 1 if width == 1 else len(rows)) if rows.ndim == 1 else rows
        if rows.shape[1] != width:
            raise checks.refuse("the shape of scenarios", rows.shape, f"(n, {width})")
        return self.capital + self.splines(rows)

    def _in_order(self, table: Any) -> Any:
        given = {str(name): name for name in table}
        missing = [name for name in self.columns if name not in given]
        if len(missing) == len(given) == len(self.columns) and self.columns == numbered(len(given)):
            return np.column_stack([table[name] for name in table])
        if missing:
            hint = f"The proxy takes {', '.join(self.columns)}"
            raise checks.InputError(f"scenarios has no column {missing[0]!r}. {hint}", "scenarios")
        return np.column_stack([table[given[name]] for name in self.columns])

    @property
    def residuals(self) -> "pd.DataFrame":
        """Each valued scenario: the ``proxy`` that had not seen it, its mean ``loss``, and the
        ``inner_paths`` of that.
        """
        import pandas as pd

        predictions, means, _, counts = self.held_out
        losses = {"proxy": predictions + self.capital, "loss": means + self.capital}
        return pd.DataFrame(losses | {"inner_paths": counts.astype(int)})

    @property
    def diagnostics(self) -> "pd.DataFrame":
        """Out-of-sample errors, in bands of the valued scenarios by their ``proxy``.

        ``mean_residual`` is the loss less the proxy, with its ``std_error``. ``proxy_rmse`` is the
        proxy's own error, once the ``inner_noise`` of a scenario's mean is taken out. It can be
        told from zero only where it is not far below that noise.
        """
        import pandas as pd

        size = self.held_out.shape[1]
        count = int(np.clip(size // BAND_SCENARIOS, 1, MOST_BANDS))
        bands = np.array_split(self.held_out[:, np.argsort(self.held_out[0])], count, axis=1)
        return pd.DataFrame([self._band(*own) for own in bands]).rename_axis("band")

    def _band(self, predictions: Floats, means: Floats, noises: Floats, counts: Floats) -> Any:
        residuals, weights = means - predictions, counts / counts.sum()
        mean, paired = weights @ residuals, weights * ~np.isnan(noises)
        paired, noises = paired / (paired.sum() or 1.0), np.nan_to_num(noises)
        return {
            "proxy": self.capital + weights @ predictions,
            "scenarios": len(means),
            "mean_residual": mean,
            "std_error": np.linalg.norm(weights * (residuals - mean)),
            "proxy_rmse": math.sqrt(max(paired @ (residuals**2 - noises), 0.0)),
            "inner_noise": math.sqrt(paired @ noises),
        }

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The valued scenarios against the proxy that had not seen them, and the `diagnostics`.

        Parameters
        ----------
        figure
            The figure to draw on. By default a new one, which belongs to no window.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with ``savefig``, or show it in a notebook.
        """
        from matplotlib.figure import Figure

        figure, points, bands = figure or Figure((9.5, 3.8)), self.residuals, self.diagnostics
        figure.set_layout_engine("constrained")
        left, right = figure.subplots(1, 2)
        sizes = 3 + 9 * points["inner_paths"] / points["inner_paths"].max()
        left.scatter(
            points["proxy"], points["loss"], sizes, alpha=0.3, linewidths=0, rasterized=True
        )
        left.axline((bands["proxy"].iloc[0],) * 2, slope=1, color="black", linewidth=1)
        left.set(title="Valued scenarios, out of sample", xlabel="proxy", ylabel="mean loss")
        right.axhline(0, color="black", linewidth=1)
        right.errorbar(
            bands["proxy"], bands["mean_residual"], 2 * bands["std_error"], fmt="o", capsize=3
        )
        right.set(title="Mean residuals, with two errors", xlabel="proxy", ylabel="loss less proxy")
        return figure

    def save(self, path: PathLike) -> None:
        """Write it as JSON, with its diagnostics. The file holds numbers and no code.

        Parameters
        ----------
        path
            The file. One that exists is replaced whole, or not at all.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        numbers = to_plain((self.splines, self.capital, self.held_out))
        PROXY_FILE.write(path, {"columns": self.columns, "numbers": numbers})

    @classmethod
    def load(cls, path: PathLike) -> "LossProxy":
        """Read what `save` wrote.

        Parameters
        ----------
        path
            The file.

        Returns
        -------
        LossProxy
            It gives the same losses.

        Raises
        ------
        InputError
            If the file cannot be read, is not a saved proxy, or is in a newer format.
        """
        return PROXY_FILE.read(
            path, lambda own: cls(tuple(own["columns"]), *from_plain(own["numbers"]))
        )


def numbered(count: int) -> tuple[str, ...]:
    """The names of an array's columns."""
    return tuple(f"x{number + 1}" for number in range(count))
