import json
import re

import numpy as np
import pandas as pd
import pytest

from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.held_out.table import held_out_scores
from dotears.analyses.options import TrustOptions
from dotears.analyses.verdict import what_would_help
from dotears.core.effects.effects import Effects
from dotears.simulation.generators.linear import gene_names

GENES = gene_names(20)
PAIRS = np.diag(np.tile([0.5, 0], 10)[:19], 1)
NOTHING = np.zeros((20, 20))
RELEASED_KEYS = {
    *("headline", "sentences", "method", "method_held_up", "directions_held_up", "held_up"),
    *("held_up_with_directions", "best", "rerun_with", "failed", "conclusive"),
}


def words(verdict):
    """Return the verdict's text, once it is known to be short and to be JSON."""
    text = " ".join([verdict["headline"], *verdict["sentences"]])
    assert len(re.findall(r"\.(?: |$)", text)) <= 7
    assert set(json.loads(json.dumps(verdict, allow_nan=False))) > RELEASED_KEYS
    return text


def test_a_good_network_is_told_by_its_genes(judge):
    verdict = judge(GENES, {"shift": PAIRS}, -PAIRS).verdict
    assert verdict["method_held_up"] and verdict["directions_held_up"]
    assert f"{GENES[0]} → {GENES[1]}" in words(verdict)
    assert verdict["answers"] == {"real": "yes", "which_way": "yes", "direct": "no"}
    assert verdict["rerun_with"] is verdict["more_would_help"] is None


def test_a_better_method_is_named_with_its_file(judge):
    networks = {"dotears": PAIRS.T, "mean-difference": PAIRS, "shift": PAIRS, "gies": NoFit("One. Two.")}
    verdict = judge(GENES, networks, -PAIRS).verdict
    assert not verdict["method_held_up"]
    assert (verdict["best"], verdict["rerun_with"]) == ("shift", "shift")
    assert "whose edges did not hold up" in words(verdict) and "networks/shift.npz" in words(verdict)


def test_directions_that_fail_are_said_to(judge):
    verdict = judge(
        GENES, {"shift": PAIRS}, -PAIRS * (np.arange(20) < 12) - PAIRS.T * (np.arange(20) >= 12)
    ).verdict
    assert verdict["answers"]["which_way"] == "no"
    assert "directions did not hold up" in verdict["headline"]


def test_a_screen_without_effects_differs_from_a_wrong_network(judge):
    empty, wrong = (judge(GENES, {"shift": PAIRS}, effects).verdict for effects in (NOTHING, -PAIRS.T))
    assert (empty["conclusive"], wrong["conclusive"]) == (False, True)
    for verdict in (empty, wrong):
        assert words(verdict).startswith("No method beat chance")
        assert verdict["best"] is None and not verdict["shortlist"] and verdict["more_would_help"]


def test_a_double_that_lowers_only_its_own_targets_shows_no_effects(as_network, as_effects):
    values = as_effects(GENES, NOTHING).values
    values.loc["+".join(GENES[:2])] = values.iloc[:2].sum()
    effects, network = Effects(values, values * 0 + 0.1), as_network(GENES, PAIRS, method="shift")
    scores = held_out_scores({"shift": [network] * 2}, effects, [effects] * 2, TrustOptions(shuffles=400))
    assert not scores["conclusive"].any()


def test_a_time_limit_is_no_failure_of_the_screen(judge):
    verdict = judge(GENES, {"shift": PAIRS, "gies": NoFit("Too slow.", timed_out=True)}, -PAIRS).verdict
    assert verdict["timed_out"] == ["gies"] and verdict["failed"] == {"gies": "Too slow."}
    assert "gies reached the time limit" in words(verdict)


def test_a_table_is_said_to_be_untested(judge):
    verdict = judge(GENES, {"inverse": PAIRS}, -PAIRS, held_out=False, simulated=True).verdict
    assert set(verdict["answers"].values()) == {"untested"}
    assert not (verdict["held_out"] or verdict["held_up"] or verdict["failed"])
    assert "no cells to hold out" in words(verdict) and "10 untested edges" in words(verdict)
    assert "simulated" in verdict["headline"]
    few_cells = judge(GENES, {"inverse": PAIRS}, -PAIRS, held_out=False, details={"cells": 70}).verdict
    assert "too few cells" in few_cells["headline"]


@pytest.mark.parametrize(
    ("error", "worked", "cure"), [(0.3, True, "cells"), (0.02, False, "guides"), (0.02, True, "genes")]
)
def test_what_more_would_help(as_effects, error, worked, cure):
    perturbations = pd.DataFrame({"worked": worked}, index=list(GENES))
    kind, clause = what_would_help(as_effects(GENES, NOTHING, error, perturbations=perturbations))
    assert kind == cure and cure in clause


def test_an_unconverged_fit_is_named_in_the_headline(judge, as_network):
    network = as_network(GENES, PAIRS, method="shift", details={"converged": False})
    assert "did not converge" in judge(GENES, {"shift": network}, -PAIRS).verdict["headline"]
    assert "converge" not in judge(GENES, {"shift": PAIRS}, -PAIRS).verdict["headline"]
