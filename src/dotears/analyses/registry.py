"""A study's analyses. The graph, the page, the results folder, metrics.json and MLflow walk this list."""

from dotears.analyses import (
    conditions,
    edges,
    effect_table,
    evidence,
    gene_views,
    held_out_correlation,
    interactions,
    knockdown_checks,
    modules,
    networks,
    planning,
    power,
    precision_recall,
    screen_account,
    verdict,
)
from dotears.analyses.findings import Findings
from dotears.analyses.held_out.analysis import HeldOutScores
from dotears.analyses.record import Analysis, NotApplicable
from dotears.analyses.shortlist.analysis import Shortlist

ANALYSES: list[type[Analysis]] = [
    screen_account.ScreenAccount,
    effect_table.EffectTable,
    modules.GroupsAndProgrammes,
    networks.ComparedEdges,
    edges.EdgeTable,
    gene_views.GeneViews,
    interactions.Interactions,
    conditions.Conditions,
    power.Power,
    planning.Plan,
    evidence.OutsideEvidence,
    HeldOutScores,
    precision_recall.PrecisionRecall,
    held_out_correlation.HeldOutCorrelation,
    knockdown_checks.KnockdownChecks,
    Shortlist,
    verdict.Verdict,
]


def analyses_of(findings: Findings) -> list[Analysis]:
    """Return the analyses that apply to this study, in the order of the list."""
    return [
        analysis(findings)
        for analysis in ANALYSES
        if analysis.compute is None
        or not isinstance(findings.results.get(analysis.name, NotApplicable()), NotApplicable)
    ]
