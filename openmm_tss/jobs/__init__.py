"""The jobs. Each has its settings, preparation, analysis and display, as `runs.job` describes."""
