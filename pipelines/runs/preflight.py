from pipelines.assets.run_context import preflight  # noqa: F401
