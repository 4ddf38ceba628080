"""The public jobs. Each checks its arguments, runs the pipeline and builds a result."""
