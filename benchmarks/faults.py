"""Simulated screens with faults: false verdicts, and the share of escaping cells. See docs/faults.md.

python benchmarks/faults.py [--screens 100]
"""

import argparse
import logging

import anndata
import numpy as np
import pandas as pd

import dotears

N_GENES, N_TARGETS, N_GUIDES, N_CONTROL_GUIDES = 120, 12, 3, 6
GENES = [*(f"GENE{number}X" for number in range(N_GENES - 4)), "MT-CO1", "MT-CO2", "MT-ND1", "MT-ND2"]


class Screen:
    """The labels and mean counts of a screen without edges. Each method named in `FAULTS` adds one."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.target = np.repeat(np.arange(-1, N_TARGETS), [1200, *[240] * N_TARGETS])
        self.guide = rng.integers(np.where(self.target < 0, N_CONTROL_GUIDES, N_GUIDES))
        names = np.array([*GENES[:N_TARGETS], "non-targeting"], dtype=object)[self.target]
        self.obs = pd.DataFrame({"gene": names, "guide": names + "_g" + self.guide.astype(str)})
        self.level = rng.lognormal(1.5, 0.8, N_GENES)
        state = np.outer(rng.normal(size=len(names)), rng.normal(0, 0.15, N_GENES))
        self.means = rng.lognormal(0, 0.3, (len(names), 1)) * self.level * np.exp(state)
        self.means[np.flatnonzero(self.target >= 0), self.target[self.target >= 0]] *= 0.25

    def response(self, n_genes):
        """Return fold changes of 1.5 to 3 either way in some genes."""
        fold, moved = np.ones(N_GENES), self.rng.choice(N_GENES - 4, n_genes, replace=False)
        fold[moved] = self.rng.uniform(1.5, 3, n_genes) ** self.rng.choice([-1, 1], n_genes)
        return fold

    def unnamed_batch(self):
        batch = np.where(
            self.rng.random(len(self.obs)) < 0.5, self.target % 4, self.rng.integers(4, size=len(self.obs))
        )
        self.obs["prep"] = np.array(list("ABCD"))[batch]
        self.means *= self.rng.lognormal(0, 0.25, (4, N_GENES))[batch]

    def one_well_for_each_target(self):
        self.obs["well"] = [f"W{number}" for number in self.target + 1]
        self.means *= self.rng.lognormal(0, 0.15, (N_TARGETS + 1, N_GENES))[self.target]

    def bad_control_guide(self):
        self.means[(self.target < 0) & (self.guide == 0)] *= self.response(8)

    def off_target_guide(self):
        self.means[(self.target == 0) & (self.guide == 0)] *= self.response(8)

    def dying_cells(self):
        dying = (self.target == 1) & (self.rng.random(len(self.obs)) < 0.4)
        self.means[dying] *= np.append(0.25 * self.response(10)[:-4], [2.5] * 4)

    def ambient_rna(self):
        self.means[self.target == 2] *= 0.4
        self.means += 0.1 * self.rng.permutation(self.level)

    def doublets(self):
        first, second = self.rng.choice(np.flatnonzero(self.target >= 0), (2, 140), replace=False)
        self.means[first] += self.means[second]
        for column in ("gene", "guide"):
            self.obs.loc[first, column] += "+" + self.obs[column].to_numpy()[second]

    def cells(self):
        counts = self.rng.poisson(self.means * self.rng.gamma(6, 1 / 6, self.means.shape)).astype(np.float32)
        obs = self.obs.rename(index="cell{}".format)
        return anndata.AnnData(counts, obs, pd.DataFrame(index=GENES), uns={"simulated": True})


FAULTS = (
    Screen.unnamed_batch,
    Screen.one_well_for_each_target,
    Screen.bad_control_guide,
    Screen.off_target_guide,
    Screen.dying_cells,
    Screen.ambient_rna,
    Screen.doublets,
)


def outcome(seed, faults):
    """Return whether a screen with these faults gets a positive verdict, and how many shortlisted edges."""
    screen = Screen(seed)
    for fault in faults:
        fault(screen)
    verdict = dotears.validate(screen.cells(), analyses=[], string="none", offline=True).verdict
    return verdict["answers"]["real"] == "yes", verdict["shortlist"]


def escape_errors(seed):
    """Return each target's estimated share of escaping cells, less the true one."""
    screen = Screen(seed)
    true = {}
    for target, share in enumerate(np.linspace(0, 0.6, N_TARGETS)):
        own = np.flatnonzero(screen.target == target)
        escapes = screen.rng.random(len(own)) < share
        screen.means[own[~escapes]] *= screen.response(screen.rng.integers(12, 30))
        screen.means[own[escapes], target] *= 4
        true[GENES[target]] = escapes.mean()
    return (dotears.estimate_effects(screen.cells()).perturbations["escaped"] - pd.Series(true)).dropna()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--screens", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    errors = pd.concat(map(escape_errors, range(10))).abs()
    print(f"Escaping cells of {len(errors)} targets: off by {errors.mean():.3f}, at most {errors.max():.3f}")
    n_false = 0
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.screens):
        rng = np.random.default_rng(seed)
        faults = [
            FAULTS[place] for place in np.sort(rng.choice(len(FAULTS), rng.integers(1, 4), replace=False))
        ]
        if any(found := outcome(seed, faults)):
            n_false += 1
            print(seed, [fault.__name__ for fault in faults], found, flush=True)
    print(f"{n_false} of {arguments.screens} screens got a positive verdict or a shortlisted edge.")


if __name__ == "__main__":
    main()
