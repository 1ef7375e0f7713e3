"""The three answers and the shortlist, in plain sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.wording import counted, format_names, listed, signed_edge
from dotears.analyses.blocks import Block, Bullets, Cards, Cell
from dotears.analyses.findings import units_of
from dotears.analyses.grid import RESPONDING_Z
from dotears.analyses.held_out.analysis import by_method, methods_that_held_up
from dotears.analyses.held_out.table import NO_HALVES
from dotears.analyses.record import Analysis
from dotears.core.effects.effects import ERRORS_ESTIMATED, LOG2_FOLD_CHANGE, Effects
from dotears.core.network.network import Network
from dotears.methods.registry import METHODS

_NAMED_EDGES = 3
_MODEST_LOG2_CHANGE = 0.3  # about a fifth; a screen that cannot see this in half of its cells is too small
_QUESTIONS = {
    "real": "Are the effects real?",
    "which_way": "Is their direction right?",
    "direct": "Does the network predict better than a table?",
}
_ANSWERS = {"yes": "Yes", "no": "Not established", "untested": "Not tested"}


class Verdict(Analysis):
    """How far the network can be trusted."""

    name = "verdict"
    title = "Verdict"
    pipeline = "trust"
    conclusion = True

    @staticmethod
    def compute(
        held_out_scores: pd.DataFrame, shortlist: pd.DataFrame, network: Network, effects: Effects
    ) -> dict[str, Any]:
        """Say whether the effects are real, whether their directions held up, and what the network adds."""
        return reach_verdict(held_out_scores, shortlist, network, effects)

    def metrics(self) -> dict[str, Any]:
        best = self.findings.best_method
        return {"answers": self.result["answers"], "best_method": best, "verdict": self.result}

    def tracked(self) -> dict[str, Any]:
        return {}

    def heading(self) -> str:
        return self.result["headline"]

    def page(self) -> Iterator[Block]:
        answers, pointing = self.result["answers"], self.result["held_up_with_directions"]
        said = {key: _ANSWERS[answer] for key, answer in answers.items()}
        if answers["which_way"] == "yes" and self.findings.best_method not in pointing:
            said["which_way"] += f", for {pointing[0]}"
        yield Cards([Cell(said[key], question, answers[key]) for key, question in _QUESTIONS.items()])
        yield Bullets(self.result["sentences"])


def reach_verdict(
    scores: pd.DataFrame, shortlist: pd.DataFrame, network: Network, effects: Effects
) -> dict[str, Any]:
    """Return what the held-out scores say, as JSON values.

    Args:
        scores: The table of `held_out_scores`.
        shortlist: The table of `shortlist`.
        network: The chosen method's fit to all cells.
        effects: The effects in all cells.

    Returns:
        A `headline` and more `sentences`; the best method's `answers`; and the lists of methods
        that docs/results.md describes.
    """
    method, real = network.method, by_method(scores, "real")
    held_up = methods_that_held_up(scores)
    best = held_up[0] if held_up else None
    shortlist_method = shortlist["method"].iloc[0] if len(shortlist) else None
    leader = shortlist_method or best
    rerun_with = leader if leader and leader != method and METHODS[leader].direct else None
    unscored = real[real["folds"] == 0]
    held_out = len(unscored) < len(real)

    def passing(score: str) -> list[str]:
        passed = by_method(scores, score)["beats_chance"]
        return [name for name in dict.fromkeys([*held_up, *real.index]) if passed[name]]

    result: dict[str, Any] = {
        "method": method,
        "method_held_up": method in held_up,
        "directions_held_up": method in passing("which_way"),
        "held_up": held_up,
        "held_up_with_directions": passing("which_way"),
        "best": best,
        "rerun_with": rerun_with,
        "failed": dict(unscored.loc[unscored["note"] != NO_HALVES, "note"].items()),
        "conclusive": bool(real["conclusive"].any()),
        "answers": _answers(scores, held_up, held_out),
        "adds_to_table": passing("direct"),
        "timed_out": list(unscored.index[unscored["timed_out"]]),
        "held_out": held_out,
        "shortlist": len(shortlist),
        "shortlist_method": shortlist_method,
        "more_would_help": None if len(shortlist) else what_would_help(effects)[0],
    }
    blocking = [fault["sentence"] for fault in effects.faults if fault["blocks_verdict"]]
    if blocking:
        result |= {"held_up": [], "held_up_with_directions": [], "adds_to_table": [], "best": None}
        result |= {"method_held_up": False, "directions_held_up": False, "rerun_with": None}
        result["answers"] = {"real": "no", "which_way": "untested", "direct": "untested"}
        headline, sentences = (
            "A fault of the screen leaves its effects in doubt.",
            [*blocking, "The shortlist is empty."],
        )
    else:
        if best:
            headline, sentences = _held_up(scores, best, shortlist, result, units_of(effects))
        elif held_out:
            headline, sentences = _nothing_held_up(result["conclusive"], units_of(effects))
        else:
            headline, sentences = _untested(real, effects)
        sentences += [fault["sentence"] for fault in effects.faults]
        sentences += [_first_edges(shortlist, effects), *_chosen_method(result), *_failures(result)]
    if network.details.get("converged") is False:
        headline = f"{headline[:-1]}; the fit of {method} did not converge."
    if effects.simulated:
        headline = f"{headline[:-1]} (simulated data)."
    return {"headline": headline, "sentences": sentences, **result}


def _answers(scores: pd.DataFrame, held_up: list[str], held_out: bool) -> dict[str, str]:
    if not held_up:
        return {"real": "no" if held_out else "untested", "which_way": "untested", "direct": "untested"}
    own = scores[scores["method"] == held_up[0]].set_index("score")
    direction = _direction_score(scores, held_up)
    direct = own.at["direct", "beats_chance"]
    return {
        "real": "yes",
        "which_way": "yes" if direction["beats_chance"] else "no" if direction["conclusive"] else "untested",
        "direct": "yes" if direct else "no" if pd.notna(own.at["direct", "value"]) else "untested",
    }


def _direction_score(scores: pd.DataFrame, held_up: list[str]) -> pd.Series:
    """Return the row of `which_way` of the best method that passed, or else that had enough pairs to.

    The perturbations show which way effects run whichever method reads them, and a sparse network has few
    edges between perturbed genes.
    """
    rows = by_method(scores, "which_way").loc[held_up]
    return rows.sort_values(["beats_chance", "conclusive"], ascending=False, kind="stable").iloc[0]


def _held_up(
    scores: pd.DataFrame, best: str, shortlist: pd.DataFrame, result: Mapping[str, Any], units: str
) -> tuple[str, list[str]]:
    own = scores[scores["method"] == best].set_index("score")
    real = own.loc["real"]
    pointing = _direction_score(scores, result["held_up"])
    directions = {
        "yes": " and their directions held up" + ("" if pointing.name == best else f" for {pointing.name}"),
        "no": ", but their directions did not hold up",
        "untested": ", but too few pairs of perturbed genes respond to test their directions",
    }[result["answers"]["which_way"]]
    reality = (
        f"Fitted on half of the {units}s, {best} had {real['value']:.0%} of its "
        f"{counted(round(real['edges']), 'strongest edge')} confirmed in the other half, "
        f"against {real['chance']:.0%} with shuffled labels."
    )
    direction = _direction(pointing, own.loc["which_way"], best, shortlist)
    return f"The effects are real{directions}.", [reality, *direction, _directness(own.loc["direct"])]


def _direction(score: pd.Series, of_best: pd.Series, best: str, shortlist: pd.DataFrame) -> list[str]:
    clauses = []
    if score["conclusive"]:
        edges = "its edges" if score.name == best else f"the edges of {score.name}"
        aside = f"{of_best['value']:.0%}, not clearly so" if pd.notna(of_best["value"]) else "no such pairs"
        judged = "more than by chance" if score["beats_chance"] else "which chance could explain"
        clauses.append(
            f"Where only one of two genes moves the other, {score['value']:.0%} of {edges} pointed that way, "
            + judged
            + ("" if score.name == best else f" ({best}: {aside})")
        )
    if len(loops := shortlist[shortlist["feedback"].eq(True).fillna(False)]):
        clauses.append(f"{loops['source'].iloc[0]} and {loops['target'].iloc[0]} move each other")
    return ["; ".join(clauses) + "."] if clauses else []


def _directness(score: pd.Series) -> str:
    if pd.isna(score["value"]):
        return "Whether the network predicts better than a table of effects could not be tested."
    claim = "predicts" if score["beats_chance"] else "has not shown that it predicts much"
    gain = 100 * (score["value"] - score["chance"]), 100 * score["lead_low"], 100 * score["lead_high"]
    return (
        f"The network {claim} better than a table: it explains {max(score['value'], 0):.0%} of the held-out "
        f"effects, and a plain table of the same size {score['chance']:.0%} (a gain of {gain[0]:z.0f} "
        f"points, 95% interval {gain[1]:z.0f} to {gain[2]:z.0f})."
    )


def _nothing_held_up(conclusive: bool, units: str) -> tuple[str, list[str]]:
    if conclusive:
        return f"No method beat chance on held-out {units}s.", [
            f"Some effects show in both halves of the {units}s, but no method's edges did, so read the "
            "table of effects and not the network."
        ]
    return f"No method beat chance on held-out {units}s, but this screen shows too little to tell.", [
        f"No perturbation clearly moves another gene in both halves of the {units}s."
    ]


def _untested(real: pd.DataFrame, effects: Effects) -> tuple[str, list[str]]:
    if real["note"].ne(NO_HALVES).any():
        return "No method could be scored on held-out cells.", []
    errors = "estimated from the table" if effects.details.get(ERRORS_ESTIMATED) else "as stated"
    from_cells = effects.details.get("cells")
    cause = (
        f"The screen has too few {units_of(effects)}s to hold half out"
        if from_cells
        else "A table of effects has no cells to hold out"
    )
    return f"{cause}, so the network was not tested.", [
        f"An edge is shortlisted if its effect stands out from all {effects.values.size:,} in the table, "
        f"by errors {errors}, so an artefact in the table would pass too."
    ]


def _first_edges(shortlist: pd.DataFrame, effects: Effects) -> str:
    if shortlist.empty:
        return f"The shortlist is empty; {what_would_help(effects)[1]}."
    first = shortlist.head(_NAMED_EDGES)
    names = listed([signed_edge(edge.source, edge.target, edge.weight) for edge in first.itertuples()])
    kind = "edge" if first["held_out"].all() else "untested edge"
    return f"The shortlist has {counted(len(shortlist), kind)}" + (
        f", led by {names}." if len(shortlist) > _NAMED_EDGES else f": {names}."
    )


def _chosen_method(result: Mapping[str, Any]) -> list[str]:
    """Return a sentence on the method behind edges.csv, unless it is the one that the others describe."""
    method = result["method"]
    if method == result["best"] or not (result["best"] or result["rerun_with"]):
        return []
    if method in result["timed_out"]:
        state = ", which reached its time limit on half of the cells"
    elif method in result["failed"]:
        state = ", which failed on half of the cells"
    elif not result["held_out"]:
        state = ""
    elif not result["method_held_up"]:
        state = ", whose edges did not hold up"
    elif result["directions_held_up"]:
        state = ", whose edges and directions held up too"
    else:
        state = ", whose edges held up, though not clearly their directions"
    other = result["rerun_with"]
    advice = f"; the network of {other} is in networks/{other}.npz" if other else ""
    return [f"The file edges.csv is from the chosen method, {method}{state}{advice}."]


def _failures(result: Mapping[str, Any]) -> list[str]:
    failed = result["failed"]
    clauses = []
    for cause in dict.fromkeys(failed.values()):
        names = [name for name in failed if failed[name] == cause]
        reason = cause.split(". ")[0].rstrip(".")
        timed_out = names[0] in result["timed_out"]
        clauses.append(
            f"{listed(names)} " + ("reached the time limit" if timed_out else f"failed ({reason})")
        )
    return [f"On half of the cells, {'; '.join(clauses)}."] if clauses else []


def what_would_help(effects: Effects) -> tuple[str, str]:
    """Return "guides", "cells" or "genes", and a clause that says why."""
    perturbations, errors = effects.perturbations, effects.errors.to_numpy()
    error = np.median(errors[np.isfinite(errors)]) if np.isfinite(errors).any() else np.inf
    visible = RESPONDING_Z * error * 2**0.5
    if effects.unit == LOG2_FOLD_CHANGE and visible > _MODEST_LOG2_CHANGE:
        change = f"{2 ** min(visible, 10):.1f}-fold"
        return (
            "cells",
            f"more {units_of(effects)}s would help most, as a typical gene must change {change} to show in "
            "a half",
        )
    idle = perturbations.index[~perturbations["worked"].eq(True)]
    if 2 * len(idle) > len(perturbations):
        share = f"{len(idle):,} of the {counted(len(perturbations), 'perturbation')}"
        return "guides", f"better guides would help most, as {share} did nothing ({format_names(idle, 3)})"
    if effects.guides is not None and "flag" in effects.guides:
        flagged = effects.guides[effects.guides["flag"].fillna("").astype(bool)]["perturbation"]
        doubtful = perturbations.index[perturbations.index.isin(flagged)]
        if 2 * len(doubtful) > len(perturbations):
            return (
                "guides",
                f"more guides would help most, as those for {format_names(doubtful, 3)} are in doubt",
            )
    worked = format_names(perturbations.index.difference(idle, sort=False), 3)
    return "genes", (
        f"more genes, measured or perturbed, would help most, as the perturbations worked ({worked}) "
        f"but barely move the {counted(effects.values.shape[1], 'gene')} at hand"
    )
