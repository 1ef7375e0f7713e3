"""Downloads of public files, and the published screens."""
