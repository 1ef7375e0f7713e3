"""The types of the catalog: the user's data, the working files and the results."""
