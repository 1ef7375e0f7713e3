"""The wiring of the pipeline `trust`."""

from kedro.pipeline import Node, Pipeline

from dotears.pipelines.analyses import analysis_nodes
from dotears.pipelines.trust.nodes import resample_edges


def create_pipeline() -> Pipeline:
    """Return the pipeline `trust`."""
    inputs = ["cells", "effects", "network", "half_fits", "params:fit", "params:trust", "cache"]
    resample = Node(resample_edges, inputs, "confidence", name="resample_edges")
    return Pipeline([resample, *analysis_nodes("trust"), *analysis_nodes("analyses")])
