"""What all the paper's baselines promise alike."""

import json
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from dotears._support.errors import InputError
from dotears.core.square import CONTROL
from dotears.methods.baselines.cycles import without_cycles
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.linear import linear_screen

BASELINES = [name for name, method in METHODS.items() if method.role == "baseline"]
QUICK = [name for name in BASELINES if not name.startswith("dcdi")]
GRAPH = np.array([[0, 1.2, 0, 0], [0, 0, -1.1, 0], [0, 0, 0, 0], [0, 0, 1.3, 0]])


@pytest.fixture(scope="module")
def screen():
    return linear_screen(GRAPH, np.ones(4), 1000, np.random.default_rng(0))


def fitted(screen, method, **settings):
    try:
        METHODS[method].require_package()
    except InputError as error:
        pytest.skip(str(error))
    return fit_method(screen, method, FitSettings(**{"l1": 0.01, **settings}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", [name for name in QUICK if name != "direct-lingam"])
def test_recovers_a_graph_with_equal_gaussian_noise_in_silence(screen, method, capfd):
    before = screen.values.copy()
    network = fitted(screen, method)
    expected = GRAPH if network.weighted else GRAPH != 0
    np.testing.assert_allclose(network.weights, expected, atol=0.15)
    assert capfd.readouterr() == ("", "")
    np.testing.assert_array_equal(screen.values, before)
    assert json.loads(json.dumps(network.details, allow_nan=False)) == network.details


@pytest.mark.parametrize("method", [name for name in BASELINES if METHODS[name].observational])
def test_observational_methods_see_only_the_controls(screen, method):
    controls = screen.take(screen.target == CONTROL)
    np.testing.assert_array_equal(fitted(screen, method).weights, fitted(controls, method).weights)


@pytest.mark.parametrize("method", QUICK)
def test_single_precision_and_an_offset_leave_the_edges(screen, method):
    moved = replace(screen, values=(screen.values + 10).astype(np.float32))
    np.testing.assert_allclose(fitted(moved, method).weights, fitted(screen, method).weights, atol=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", QUICK)
def test_a_constant_gene_is_left_without_edges(screen, method, caplog):
    network = fitted(replace(screen, values=screen.values * [1, 0, 1, 1]), method)
    others = [gene for gene in screen.genes if gene != "SIM2"]
    expected = fitted(screen.only(others), method).weights.reindex_like(network.weights).fillna(0)
    np.testing.assert_allclose(network.weights, expected, atol=1e-6)
    assert "SIM2" in caplog.text


@pytest.mark.parametrize("method", ["gies", "igsp", "ut-igsp"])
def test_a_knockdown_of_one_cell_is_left_out(screen, method, caplog):
    without = np.flatnonzero(screen.target != 3)
    network = fitted(screen.take(np.append(without, screen.rows_of(3)[0])), method)
    np.testing.assert_array_equal(network.weights, GRAPH != 0)
    assert "SIM4" in caplog.text


@pytest.mark.parametrize("method", ["gies", "igsp", "ut-igsp"])
def test_an_edge_that_nothing_orients_has_both_entries(method):
    chain = np.diag([1.0, 1.0, 1.0], 1)
    screen = linear_screen(chain, np.ones(4), 2000, np.random.default_rng(1))
    # Knocking down the last gene orients its own edge and no other.
    network = fitted(screen.take(np.isin(screen.target, [CONTROL, 3])), method)
    np.testing.assert_array_equal(network.weights, chain + np.diag([1, 1, 0], -1))
    np.testing.assert_array_equal(
        fitted(screen.take(screen.target == CONTROL), method).weights, chain + chain.T
    )


@pytest.mark.parametrize("method", ["gies", "igsp", "ut-igsp", "sortnregress", "golem-nv", "direct-lingam"])
def test_degenerate_cells_are_refused_where_the_method_has_no_answer(screen, method):
    with pytest.raises(InputError, match="SIM[14], which .* linear function"):
        fitted(replace(screen, values=screen.values[:, [0, 1, 2, 0]]), method)
    with pytest.raises(InputError, match="cells"):
        fitted(screen.take(np.arange(4)), method)


@pytest.mark.parametrize("method", BASELINES)
def test_an_unknown_option_or_a_screen_without_controls_is_refused(screen, method):
    with pytest.raises(InputError, match=f"'{method}' has no option 'speed'"):
        fitted(screen, method, options={"speed": 1})
    with pytest.raises(InputError, match="control cells"):
        fitted(screen.take(screen.target != CONTROL), method)


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("gies", "penalty", 0),
        ("gies", "penalty", float("nan")),
        ("igsp", "alpha", 1),
        ("igsp", "runs", 1.5),
        ("golem-ev", "acyclicity", -1),
        ("golem-ev", "steps", True),
        ("golem-ev", "learning_rate", 100),
        ("golem-nv", "warm_start", "no"),
        ("dcdi-dsf", "flow_layers", 0),
    ],
)
def test_a_bad_option_is_named(screen, method, option, value):
    with pytest.raises(InputError, match=f"`{option}`"):
        fitted(screen, method, options={option: value})


@pytest.mark.parametrize("method", ["golem-ev", "golem-nv", "dcdi-g", "dcdi-dsf"])
def test_cross_validation_is_refused(screen, method):
    with pytest.raises(InputError, match="Give it a number"):
        fitted(screen, method, l1="cv")


def test_missing_packages_get_the_command_that_installs_them():
    script = """
import sys
sys.modules.update(dict.fromkeys(["gies", "causaldag", "jax", "lingam", "sklearn"]))
import numpy as np
from dotears import InputError
from dotears.methods.fitting import fit_method
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.linear import linear_screen
screen = linear_screen(np.zeros((2, 2)), np.ones(2), 20, np.random.default_rng(0))
for method in sys.argv[1:]:
    try:
        fit_method(screen, method, FitSettings())
    except InputError as error:
        print(error)
"""
    methods = [name for name in BASELINES if not name.startswith(("notears", "golem"))]
    result = subprocess.run(
        [sys.executable, "-c", script, *methods], capture_output=True, text=True, check=True
    )
    for method, line in zip(methods, result.stdout.splitlines(), strict=True):
        assert repr(method) in line and line.endswith('pip install ".[baselines]"')


@pytest.mark.parametrize("seed", range(10))
def test_only_the_weakest_edge_of_a_cycle_is_dropped(seed):
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(7, 7)) * (rng.random((7, 7)) < 0.5)
    kept = without_cycles(weights)
    assert nx.is_directed_acyclic_graph(nx.DiGraph(kept))
    np.testing.assert_array_equal(kept[kept != 0], weights[kept != 0])
    for source, target in np.argwhere(kept != weights):
        assert nx.has_path(nx.DiGraph(np.abs(kept) > abs(weights[source, target])), target, source)
