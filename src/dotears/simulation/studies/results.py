"""The files that a run of the studies leaves."""

import logging

import pandas as pd

from dotears._support.spreadsheet import to_csv
from dotears.analyses.style import figure_files
from dotears.simulation.studies.catalogue import STUDIES
from dotears.simulation.studies.figures import study_figures
from dotears.simulation.studies.summary import POOLED

log = logging.getLogger(__name__)

_SCORE_NAMES = {"area": "Area", "shd": "SHD"}


def result_files(fits: pd.DataFrame, summary: pd.DataFrame) -> dict[str, bytes]:
    """Return the tables and figures by file name, and log each study's best methods."""
    files = {"fits.csv": to_csv(fits), "summary.csv": to_csv(summary)}
    for study, of_study in fits.groupby("study", sort=False):
        for name, figure in study_figures(str(study), of_study).items():
            files |= figure_files(figure, f"figures/{name}", simulated=True)
    pooled = summary[(summary["variant"] == POOLED) & (summary["finished"] > 0)]
    for study, rows in pooled.groupby("study", sort=False):
        score = STUDIES[str(study)].score
        best = rows.sort_values(score, ascending=score == "shd").head(3).to_dict("records")
        listed = [f"{row['method']} {row[score]:.2f} ({row['finished']} fits)" for row in best]
        log.info("%s, %s: %s", _SCORE_NAMES[score], study, ", ".join(listed))
    return files
