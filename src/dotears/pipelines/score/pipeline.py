"""The wiring of the pipeline `score`."""

from kedro.pipeline import Pipeline

from dotears.pipelines.analyses import analysis_nodes


def create_pipeline() -> Pipeline:
    """Return the pipeline `score`."""
    return Pipeline(analysis_nodes("score"))
