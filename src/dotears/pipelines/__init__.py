"""The nodes of the study. Each module or package here with a `create_pipeline` joins the project."""
