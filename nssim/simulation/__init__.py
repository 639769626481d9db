"""From a case to its results: the `Plan`, the `Model`, the runs, and the driver of their steps."""
