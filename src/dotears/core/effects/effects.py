"""Every perturbation's effect on every measured gene."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dotears._support.atomic import replacing
from dotears._support.errors import InputError
from dotears._support.wording import counted
from dotears.core.effects import checks, names, statistics, storage
from dotears.core.effects.spread import errors_from_spread
from dotears.core.pictures import legible
from dotears.core.screen import NO_COLUMN

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

LOG2_FOLD_CHANGE = "log2 fold change"
ERRORS_ESTIMATED = "errors_estimated"  # the key in `details`
DIRECTIONS: dict[str, statistics.Direction] = {"knockout": "down", "knockdown": "down", "activation": "up"}
_FEWEST_TO_JUDGE_SIGNS = 20  # noise makes so many effects all positive once in a million tables


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """Effects and their standard errors, perturbation × gene, by name.

    A perturbation of a measured gene has that gene's name. A row `A+B` is a double perturbation. Where
    nothing is known the error is infinite, and the value may be NaN. The frames that you give are never
    changed. To save memory, they are not copied either.

    Args:
        values: The effects, with a row for each perturbation and a column for each gene.
        errors: Their standard errors, under the same names in any order. Without them, each gene's is
            estimated from its spread over the perturbations, and `details["errors_estimated"]` is true.
        unit: What the values are. From counts they are `"log2 fold change"`.
        direction: `"down"` or `"up"`, the way that perturbations push their targets. By default it is read
            from the targets' own effects, and stays None if they do not show it.
        simulated: Whether the data were simulated.
        perturbations: A table by perturbation. Any of `target_effect`, `target_error`, `responders` (other
            genes that move, at a false discovery rate of 5%), `worked` and `outcome` that it lacks is filled
            in. The outcome is "worked", "failed" or "too few cells to tell". From cells it may also have
            the share that `escaped`, `abundance_change` and `depleted`.
        guides: A table by guide: `perturbation`, `cells`, `target_effect`, `agreement` and `flag`.
        guide_values: Each guide's effects, guide × gene.
        guide_errors: Their standard errors.
        var: A table by gene: `mean`, and where known `chromosome`, `start` and `end`.
        residual_sample: Some cells × genes, about their fitted means, in `unit`.
        details: How the effects were made, as JSON values.

    Example:
        >>> import dotears, pandas as pd
        >>> values = pd.DataFrame({"STAT1": [-2.0, -0.9], "PSMB9": [-1.4, -1.1]}, index=["STAT1", "JAK2"])
        >>> effects = dotears.Effects(values, errors=0 * values + 0.1)
        >>> effects
        <effects of 2 perturbations on 2 genes>
        >>> effects.direction
        'down'
    """

    values: pd.DataFrame
    errors: pd.DataFrame = None  # type: ignore[assignment]
    _: KW_ONLY
    unit: str = "as given"
    direction: statistics.Direction | None = None
    simulated: bool = False
    perturbations: pd.DataFrame = None  # type: ignore[assignment]
    guides: pd.DataFrame | None = None
    guide_values: pd.DataFrame | None = None
    guide_errors: pd.DataFrame | None = None
    var: pd.DataFrame | None = None
    residual_sample: np.ndarray | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.direction not in (None, "down", "up"):
            raise InputError(f"`direction` is 'down', 'up' or None, not {self.direction!r}.")
        settled = vars(self)  # frozen from here on
        settled["values"] = checks.checked_values(self.values)
        if self.errors is None:
            values = self.values.to_numpy()
            spread = errors_from_spread(values, self.own_entries).astype(values.dtype)
            settled["errors"] = self._named(np.where(np.isnan(values), np.inf, spread))
            settled["details"] = {**self.details, ERRORS_ESTIMATED: True}
        else:
            settled["errors"] = checks.checked_errors(self.errors, self.values)
        for name, axis in (("var", "index"), ("guide_values", "columns"), ("guide_errors", "columns")):
            if settled[name] is not None and not getattr(settled[name], axis).equals(self.values.columns):
                settled[name] = settled[name].reindex(self.values.columns, axis=axis)
        own = [table.to_numpy()[self.own_entries] for table in (self.values, self.errors)]
        settled["direction"] = self.direction or statistics.direction_of(statistics.z_scores(*own))
        settled["perturbations"] = self._completed_perturbations()

    @cached_property
    def parts(self) -> tuple[tuple[str, ...], ...]:
        """Each row's targets: `("A", "B")` for `A+B`, and `("A",)` for `A`."""
        return names.split_names(self.values.index, self.values.columns)

    @cached_property
    def is_single(self) -> np.ndarray:
        """The mask of the rows that have one target."""
        return np.array([len(targets) == 1 for targets in self.parts])

    @cached_property
    def target_columns(self) -> np.ndarray:
        """Each row's own column. It is negative for an unmeasured target and for a row `A+B`."""
        columns = self.values.columns.get_indexer(self.values.index)
        return np.where(columns >= 0, columns, NO_COLUMN)

    @cached_property
    def own_entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns at which a perturbation meets a gene that it targets, `A+B` at A and B."""
        return names.own_entries(self.parts, self.values.columns)

    @property
    def kind(self) -> str:
        """What the perturbations are: "knockout", "knockdown", "activation", or if unclear "perturbation"."""
        if stated := self.details.get("kind"):
            return stated
        if self.direction != "down":
            return "activation" if self.direction else "perturbation"
        return (
            statistics.kind_of_loss(self.perturbations) if self.unit == LOG2_FOLD_CHANGE else "perturbation"
        )

    @property
    def faults(self) -> list[dict[str, Any]]:
        """The screen's faults: each has a `kind`, a `sentence`, its `perturbations` and `blocks_verdict`."""
        return self.details.get("faults", [])

    def z_scores(self) -> pd.DataFrame:
        """Divide each effect by its standard error.

        Returns:
            The z-scores, perturbation × gene. They are 0 where nothing is known.

        Example:
            >>> effects.z_scores().loc["JAK2"].round().to_dict()
            {'STAT1': -9.0, 'PSMB9': -11.0}
        """
        return self._named(statistics.z_scores(self.values.to_numpy(), self.errors.to_numpy()))

    def p_values(self) -> pd.DataFrame:
        """Test each effect against zero, by the normal distribution.

        Returns:
            Two-sided p-values, perturbation × gene, not adjusted. They are 1 where nothing is known.

        Example:
            >>> print(f"{effects.p_values().loc['JAK2', 'STAT1']:.0e}")
            2e-19
        """
        return self._named(statistics.p_values(self.z_scores().to_numpy()))

    def in_responding_cells(self) -> "Effects":
        """Give the effects in the cells that did not escape, where `perturbations["escaped"]` is known.

        Each fold change is stretched by that share alone, so its z-score stays, and no effect is made from
        noise.

        Returns:
            The stretched effects.

        Example:
            >>> effects.in_responding_cells()
            <effects of 2 perturbations on 2 genes>
        """
        escaped = self.perturbations.reindex(columns=["escaped"]).fillna(0).to_numpy(float)
        values = self.values.to_numpy()
        stretched = np.where(escaped > 0, statistics.in_responding_cells(values, escaped), values)
        factor = np.divide(stretched, values, out=np.ones_like(stretched), where=np.abs(values) > 1e-6)
        errors = self.errors * factor
        return replace(
            self, values=self._named(stretched), errors=errors, guide_values=None, guide_errors=None
        )

    def subset(
        self, perturbations: Iterable[str] | None = None, genes: Iterable[str] | None = None
    ) -> "Effects":
        """Keep some perturbations or genes, in the order given.

        Args:
            perturbations: The rows to keep; by default all.
            genes: The columns to keep; by default all.

        Returns:
            The smaller `Effects`. Its errors, and what it says of each perturbation, are the whole table's.

        Example:
            >>> effects.subset(genes=["PSMB9"])
            <effects of 2 perturbations on 1 gene>
        """
        rows = names.positions(perturbations, self.values.index, "perturbations")
        columns = names.positions(genes, self.values.columns, "genes")
        axes = self.values.index[rows], self.values.columns[columns]
        changes = {
            name: pd.DataFrame(vars(self)[name].to_numpy()[np.ix_(rows, columns)], *axes, copy=False)
            for name in ("values", "errors")
        }
        if self.residual_sample is not None:
            changes["residual_sample"] = self.residual_sample[:, columns]
        if self.guides is not None and "perturbation" in self.guides:
            # Control guides belong to no row, and stay.
            dropped = self.guides["perturbation"].isin(self.values.index.difference(changes["values"].index))
            for name in ("guides", "guide_values", "guide_errors"):
                if (table := vars(self)[name]) is not None:
                    changes[name] = table[~table.index.isin(self.guides.index[dropped])]
        return replace(self, **changes)

    def save(self, path: str | Path) -> None:
        """Write everything as a versioned `.h5ad`, which scanpy opens too.

        Args:
            path: The file. An earlier one is replaced only when the new one is whole.

        Example:
            >>> effects.save("effects.h5ad")
        """
        with replacing(Path(path).expanduser()) as partial:
            storage.write(vars(self), partial)

    @classmethod
    def load(cls, path: str | Path) -> "Effects":
        """Read what `save` wrote.

        Args:
            path: The `.h5ad` file.

        Returns:
            The effects, with every field as it was saved.

        Example:
            >>> dotears.Effects.load("effects.h5ad")
            <effects of 2 perturbations on 2 genes>
        """
        return cls(**storage.read(Path(path).expanduser()))

    def to_anndata(self) -> "AnnData":
        """Copy the effects into an AnnData of perturbations × genes.

        Returns:
            The AnnData, with the values in `X`, the errors in `layers["errors"]`, the table of perturbations
            in `obs`, and the rest in `uns["dotears"]`.

        Example:
            >>> effects.to_anndata().obs_names.tolist()
            ['STAT1', 'JAK2']
        """
        return storage.to_anndata(vars(self)).copy()

    def plot_heatmap(self, n_perturbations: int = 40, n_genes: int = 60, ax: "Axes | None" = None) -> "Axes":
        """Draw a clustered heat map of the perturbations that do most, and of the genes that they move.

        To choose the rows or columns yourself, draw a `subset`.

        Args:
            n_perturbations: The most rows to draw.
            n_genes: The most columns to draw.
            ax: The matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.

        Example:
            >>> effects.plot_heatmap().figure.savefig("heatmap.png")
        """
        from dotears.core.effects import drawing

        if min(n_perturbations, n_genes) < 1:
            raise InputError("A heat map needs `n_perturbations` and `n_genes` of 1 or more.")
        table = drawing.heatmap_table(self.values, self.errors, self.own_entries, n_perturbations, n_genes)
        own = names.own_entries(names.split_names(table.index, self.values.columns), table.columns)
        shares = [
            (f"{n_drawn} of " if n_drawn < n_all else "") + counted(n_all, kind)
            for n_drawn, n_all, kind in zip(
                table.shape, self.values.shape, ("perturbation", "gene"), strict=True
            )
        ]
        return drawing.draw_heatmap(table, own, *self._captions(f"Effects of {' on '.join(shares)}"), ax)

    def plot_volcano(self, perturbation: str, ax: "Axes | None" = None) -> "Axes":
        """Draw one perturbation's effects against their p-values, and name the clearest responders.

        Args:
            perturbation: The name of a row.
            ax: The matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.

        Example:
            >>> effects.plot_volcano("JAK2").figure.savefig("volcano.png")
        """
        from dotears.core.effects import drawing

        (row,) = names.positions([perturbation], self.values.index, "perturbations")
        captions = self._captions(f"Effects of {legible(perturbation)}")
        return drawing.draw_volcano(
            self.values.iloc[row], self.errors.iloc[row], self.parts[row], *captions, ax
        )

    def _captions(self, title: str) -> tuple[str | None, str, str]:
        unit = self.unit if self.unit == LOG2_FOLD_CHANGE else f"effect ({self.unit})"
        return self.direction, unit, title + (" (simulated data)" if self.simulated else "")

    def _named(self, array: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(array, index=self.values.index, columns=self.values.columns, copy=False)

    def _on_own_target(self, table: pd.DataFrame) -> np.ndarray:
        own = table.to_numpy()[np.arange(len(table)), np.maximum(self.target_columns, 0)]
        return np.where(self.target_columns >= 0, own, np.nan)

    def _completed_perturbations(self) -> pd.DataFrame:
        table = (pd.DataFrame() if self.perturbations is None else self.perturbations).reindex(
            self.values.index
        )
        if "target_effect" not in table:
            table["target_effect"] = self._on_own_target(self.values)
        if "target_error" not in table:
            table["target_error"] = self._on_own_target(self.errors)
        if "responders" not in table:
            responds = statistics.responses(self.values.to_numpy(), self.errors.to_numpy(), self.own_entries)
            table["responders"] = responds.sum(axis=1)
        if "worked" not in table:
            table["worked"] = statistics.worked(table, self.direction)
        if "outcome" not in table:
            in_log2 = self.unit == LOG2_FOLD_CHANGE
            table["outcome"] = statistics.outcomes(table, self.errors.to_numpy(), self.direction, in_log2)
        return table

    def __repr__(self) -> str:
        n_perturbations, n_genes = self.values.shape
        return (
            f"<effects of {counted(n_perturbations, 'perturbation')} on {counted(n_genes, 'gene')}"
            + (", with errors estimated from their spread" if self.details.get(ERRORS_ESTIMATED) else "")
            + (" (simulated data)>" if self.simulated else ">")
        )


def as_effects(table: Effects | pd.DataFrame) -> Effects:
    """Return `Effects` as they are, or those of a DataFrame of perturbations × genes."""
    if isinstance(table, Effects):
        return table
    effects = Effects(table)
    if table.size >= _FEWEST_TO_JUDGE_SIGNS and not (effects.values.to_numpy() < 0).any():
        raise InputError(
            "This DataFrame has no negative number, so it looks like counts or expression levels, and not "
            "like effects. Give cells as an AnnData. If these are effects, give `dotears.Effects(table)`."
        )
    return effects
