"""The paper's scores, on the cells that were fitted."""
