import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from dotears.analyses.gene_views import edge_figure
from dotears.analyses.held_out_correlation import correlation_figure
from dotears.analyses.style import figure_files, method_styles
from dotears.methods.registry import METHODS


def test_no_two_methods_share_both_colour_and_marker():
    looks = method_styles(list(METHODS)).values()
    assert len({(look["color"], look["marker"]) for look in looks}) == len(METHODS)


def test_thinning_many_pairs_leaves_no_hole():
    pairs = pd.DataFrame(np.random.default_rng(0).beta(0.3, 20, (50_000, 2)), columns=["weight", "r2"])
    points, chance = correlation_figure(pairs, {}).axes[0].lines
    assert len(points.get_xydata()) < 25_000
    assert KDTree(points.get_xydata()).query(pairs)[0].max() < 0.003 * pairs.max().max()
    assert chance.get_ydata()[0] == pairs["r2"].mean()


def test_each_panel_has_the_cells_of_its_title(findings):
    screen = findings.screen
    columns = [screen.genes.index("STAT10"), screen.genes.index("STAT1")]
    panels = edge_figure(screen, "STAT10", "STAT1", "knockdown").axes
    titles = ["Controls\n400 of 600 cells", "STAT10 knockdown\n90 cells", "STAT1 knockdown\n90 cells"]
    assert [ax.get_title() for ax in panels] == titles
    for ax, target in zip(panels, [-1, *columns], strict=True):
        cells = screen.values[screen.target == target][:, columns]
        assert set(map(tuple, ax.lines[0].get_xydata())) <= set(map(tuple, cells.tolist()))
        np.testing.assert_allclose(ax.lines[-1].get_xydata()[0], cells.mean(axis=0), atol=1e-5)


def test_a_gene_without_a_knockdown_has_an_empty_panel(findings):
    screen = findings.screen.take(findings.screen.target != findings.screen.genes.index("STAT1"))
    last = edge_figure(screen, "STAT10", "STAT1", "knockdown").axes[2]
    assert [text.get_text() for text in last.texts] == ["No such cells"] and not last.lines


def test_names_that_look_like_formulas_are_drawn_as_they_are(findings):
    figure = edge_figure(findings.screen, "</script><b>x", "$x^$", "activation")
    assert b"$x^$ activation" in figure_files(figure, "edge", simulated=False)["edge.svg"]
