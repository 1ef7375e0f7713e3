"""`python -m dotears.simulation.warm_up` compiles the kernels, so that the first fit need not wait."""

import numpy as np

from dotears.methods.fitting import fit_method
from dotears.methods.registry import OURS
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.counts import CountDesign, count_screen

if __name__ == "__main__":
    screen = count_screen(CountDesign(genes=10, controls=500, bystanders=30), np.random.default_rng(0)).screen
    for method in OURS:
        fit_method(screen, method, FitSettings())
