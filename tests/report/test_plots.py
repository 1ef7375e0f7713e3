import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import dotears
from dotears.analyses.gene_views import Expression, edge_figure
from dotears.analyses.held_out_correlation import correlation_figure
from dotears.analyses.style import figure_files, method_styles
from dotears.cells.prepared import prepare_screen
from dotears.io.options import ScreenOptions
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
    panels = edge_figure(Expression(screen, findings.effects), "STAT10", "STAT1", "knockdown").axes
    titles = ["Controls\n400 of 600 cells", "STAT10 knockdown\n90 cells", "STAT1 knockdown\n90 cells"]
    assert [ax.get_title() for ax in panels] == titles
    for ax, target in zip(panels, [-1, *columns], strict=True):
        cells = screen.values[screen.target == target][:, columns]
        assert set(map(tuple, ax.lines[0].get_xydata())) <= set(map(tuple, cells.tolist()))
        np.testing.assert_allclose(ax.lines[-1].get_xydata()[0], cells.mean(axis=0), atol=1e-5)


def test_a_gene_without_a_knockdown_has_an_empty_panel(findings):
    screen = findings.screen.take(findings.screen.target != findings.screen.genes.index("STAT1"))
    last = edge_figure(Expression(screen, findings.effects), "STAT10", "STAT1", "knockdown").axes[2]
    assert [text.get_text() for text in last.texts] == ["No such cells"] and not last.lines


def test_names_that_look_like_formulas_are_drawn_as_they_are(findings):
    figure = edge_figure(Expression(findings.screen, findings.effects), "</script><b>x", "$x^$", "activation")
    assert b"$x^$ activation" in figure_files(figure, "edge", simulated=False)["edge.svg"]


def test_the_cells_of_a_real_screen_move_as_the_effects_say(papalexi):
    screen, effects = prepare_screen(papalexi, ScreenOptions()).screen(), dotears.estimate_effects(papalexi)
    stat1, cmtm6 = screen.genes.index("STAT1"), screen.genes.index("CMTM6")
    # Scaled by totals, which fall with the interferon response, CMTM6 seems to rise.
    assert screen.mean_shifts()[stat1, cmtm6] > 0 > effects.values.loc["STAT1", "CMTM6"]
    for target, gene in enumerate(screen.genes):
        cells, means = Expression(screen, effects).of(target, np.arange(len(screen.genes)))
        np.testing.assert_allclose(means, 2 ** effects.values.loc[gene, list(screen.genes)], rtol=1e-5)
        pooled = np.average(cells, axis=0, weights=screen.totals[screen.rows_of(target)])
        np.testing.assert_allclose(pooled, means, atol=0.12)
