"""Which methods held up, and in what order."""

import pandas as pd


def by_method(scores: pd.DataFrame, score: str) -> pd.DataFrame:
    """Return one score's rows of the held-out table, by method."""
    return scores[scores["score"] == score].set_index("method")


def methods_that_held_up(scores: pd.DataFrame) -> list[str]:
    """Return the methods whose edges are real, best first.

    Those that claim direct effects lead, by how much of the held-out effects their edges explain; the others
    follow, by their confirmed edges. Both are sums, so that no method leads by covering or offering less.
    """
    real = by_method(scores, "real")
    merits = pd.DataFrame(
        {"gain": by_method(scores, "direct")["gain"], "confirmed": real["value"] * real["edges"]}
    )[real["beats_chance"]]
    return list(merits.sort_values(["gain", "confirmed"], ascending=False, kind="stable").index)
