import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import approx_fprime
from scipy.special import expit, logit, softmax
from scipy.stats import norm

from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.baselines.dcdi import fit_flow, fit_gaussian
from dotears.methods.baselines.dcdi_options import DcdiOptions, FlowDcdiOptions
from dotears.methods.settings import FitSettings

jax = pytest.importorskip("jax")
density = pytest.importorskip("dotears.methods.baselines.dcdi_density")
training = pytest.importorskip("dotears.methods.baselines.dcdi_training")

# Ten times the paper's rate and smaller networks keep these tests short.
QUICK = {"learning_rate": 0.01, "hidden_units": 8, "patience": 2}
QUICK_FLOW = {**QUICK, "flow_layers": 1, "flow_units": 4}


def chain(mechanism):
    """c → a → b, with a hard knockdown of each gene."""
    target = np.repeat([CONTROL, 0, 1, 2], 1500)
    noise = np.random.default_rng(0).normal(size=(len(target), 3))
    a = np.where(target == 0, noise[:, 0], mechanism(noise[:, 2], noise[:, 0]))
    b = np.where(target == 1, noise[:, 1], mechanism(a, noise[:, 1]))
    return SquareScreen(("a", "b", "c"), np.column_stack([a, b, noise[:, 2]]), target)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fit", "options", "mechanism"),
    [
        pytest.param(fit_gaussian, QUICK, lambda x, noise: 2 * np.tanh(2 * x) + noise, id="mean"),
        pytest.param(fit_flow, QUICK_FLOW, lambda x, noise: (0.2 + 2 * expit(3 * x)) * noise, id="spread"),
    ],
)
def test_recovers_a_nonlinear_chain(fit, options, mechanism, capfd):
    found = fit(chain(mechanism), FitSettings(l1=0.3, options=options))
    np.testing.assert_array_equal(found.weights, [[0, 1, 0], [0, 0, 0], [1, 0, 0]])
    assert found.details["converged"]
    assert capfd.readouterr() == ("", "")
    assert not jax.config.jax_enable_x64


def test_a_short_run_follows_its_seed_and_says_that_it_is_unconverged(caplog):
    screen = chain(np.add)
    first, again, other = (
        fit_gaussian(screen, FitSettings(l1=0.1, seed=seed, options={**QUICK, "steps": 200}))
        for seed in (0, 0, 1)
    )
    assert first.details == again.details != other.details
    assert not first.details["converged"]
    assert "unconverged" in caplog.text


@pytest.mark.parametrize("options", [DcdiOptions(), FlowDcdiOptions()], ids=["gaussian", "flow"])
def test_a_conditional_density_integrates_to_one(options):
    parameters = density.initial_parameters(2, options, np.random.default_rng(0))
    parameters["log_sd"] += 0.5
    grid = np.linspace(-80, 80, 4001, dtype=np.float32)
    values = np.stack([np.full_like(grid, 0.7), grid])
    log_density = jax.jit(density.log_density, static_argnums=3)(
        parameters, values, np.zeros((2, 2, 1), np.float32), getattr(options, "flow_layers", 0)
    )
    assert np.trapezoid(np.exp(log_density[1]), grid) == pytest.approx(1, abs=1e-3)


def test_the_flow_is_the_papers_formula_and_earns_nothing_where_it_is_clipped():
    shape = np.random.default_rng(0).normal(size=(2, 3, 5, 1)).astype(np.float32)

    def transformed(values):
        for slope, offset, share in shape.astype(np.float64):
            values = logit((softmax(share) * expit(np.logaddexp(0, slope) * values + offset)).sum(axis=0))
        return values

    values = np.linspace(-3, 3, 13)
    normal, log_slope = jax.jit(density._flow)(np.append(values, 1e4).astype(np.float32), shape)
    slope = (transformed(values + 1e-5) - transformed(values - 1e-5)) / 2e-5
    np.testing.assert_allclose(normal[:-1], transformed(values), atol=1e-4)
    np.testing.assert_allclose(log_slope[:-1], np.log(slope), atol=1e-4)
    assert log_slope[-1] < -30


@pytest.mark.parametrize("size", [3, 10, 30, 100])
def test_the_flows_gradient_stays_finite_where_every_unit_is_flat(size):
    rng = np.random.default_rng(size)
    shape = rng.normal(0, size, (2, 3, 4, 20_000)).astype(np.float32)
    values = rng.normal(0, 3, 20_000).astype(np.float32)

    def log_density(shape):
        normal, log_slope = density._flow(values, shape)
        return (log_slope - normal**2 / 2).sum()

    assert np.isfinite(jax.jit(jax.grad(log_density))(shape)).all()


def test_the_loss_leaves_out_the_gene_that_is_knocked_down():
    rng = np.random.default_rng(0)
    parameters = density.initial_parameters(3, DcdiOptions(), rng)
    parameters["log_odds"][:] = -50  # with no parents, every gene starts as a standard normal
    values, target = rng.normal(size=(4, 3)).astype(np.float32), np.array([CONTROL, 0, 1, 2])
    data = (values, target, np.zeros(36, np.float32))
    loss = jax.jit(training._loss, static_argnums=3)(parameters, data, (np.arange(4), 0), 0)
    assert loss == pytest.approx(-(norm.logpdf(values) * (1 - np.eye(4, 3, -1))).mean(), rel=1e-5)


def test_the_gradient_of_the_graphs_terms_matches_finite_differences():
    log_odds, others = np.random.default_rng(0).normal(size=(4, 4)), 1 - np.eye(4)

    def terms(flat):
        chance = expit(flat.reshape(4, 4)) * others
        h = (np.trace(expm(chance)) - 4) / (np.trace(expm(others)) - 4)
        return 0.1 * chance.sum() / 16 + 2 * h + 15 * h**2

    with jax.enable_x64(True):
        slope = np.array(jax.jit(training._graph_terms)(log_odds, 0.1, 2.0, 30.0)[2])
    np.testing.assert_allclose(slope.ravel(), approx_fprime(log_odds.ravel(), terms), atol=1e-6)


def test_the_loss_and_its_gradient_are_those_of_the_authors_model(monkeypatch):
    torch = pytest.importorskip(
        "torch", reason="the authors' DCDI needs torch, which is too large a dependency"
    )
    if find_spec("sdcd") is None:
        pytest.skip("sdcd, which carries the authors' DCDI-G, is not installed")
    # Registered without being run, since these two import packages that the model does not need.
    for package in ("sdcd", "sdcd.third_party.dcdi"):
        monkeypatch.setitem(sys.modules, package, module_from_spec(find_spec(package)))
    peer = import_module("sdcd.third_party.dcdi.module").MLPGaussianModule(4, 2, 16, constraint_mode="exp")

    rng = np.random.default_rng(0)
    parameters = jax.tree.map(
        lambda array: rng.normal(0, 0.4, array.shape).astype(np.float32),
        density.initial_parameters(4, DcdiOptions(), rng),
    )
    values, target = rng.normal(size=(32, 4)).astype(np.float32), rng.integers(CONTROL, 4, 32)
    torch.manual_seed(0)
    noise = logit(torch.rand(32, 4, 4).numpy()).T
    theirs = {
        "log_odds": peer.gumbel_adjacency.log_alpha,
        "layers": list(zip(peer.weights, peer.biases, strict=True)),
        "log_sd": peer.log_stds,
    }
    for tensor, array in zip(jax.tree.leaves(theirs), jax.tree.leaves(parameters), strict=True):
        tensor.data = torch.tensor(array).reshape(tensor.shape)
    torch.manual_seed(0)  # so that it draws the same graphs
    loss, h, size = peer.losses(torch.tensor(values), torch.tensor(target[:, None] != np.arange(4)))
    (loss + 0.1 * size + 2 * h + 15 * h**2).backward()

    data, batch = (values, target, noise.ravel()), (np.arange(32), 0)
    our_loss, slopes = jax.value_and_grad(training._loss)(parameters, data, batch, 0)
    with jax.enable_x64(True):
        slopes["log_odds"] += training._graph_terms(parameters["log_odds"], 0.1, 2.0, 30.0)[2]
    assert our_loss == pytest.approx(loss.item(), rel=1e-5)
    for tensor, slope in zip(jax.tree.leaves(theirs), jax.tree.leaves(slopes), strict=True):
        np.testing.assert_allclose(slope.ravel(), tensor.grad.ravel(), atol=1e-5)
