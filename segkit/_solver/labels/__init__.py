"""Several labels: `LabelProblem` to `Labelling`, by binary cuts. Start at `minimize`."""
