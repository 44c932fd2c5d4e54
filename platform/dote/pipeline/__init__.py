"""Training and evaluation as plain functions, with no workspace, config or MLflow."""
