"""Every perturbation's effect on every gene, from the cells.

`estimation` leads the way: the `design` from the labels, a `survey` of some cells, one pass for the `sums`,
an `expectation` and `contrasts` for each block of genes, and then the `corrections`.
"""

from dotears.effects.estimation import effects_of, effects_with_halves
from dotears.effects.shuffling import shuffled_labels

__all__ = ["effects_of", "effects_with_halves", "shuffled_labels"]
