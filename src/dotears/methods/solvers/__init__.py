"""The optimisers that several methods share."""
