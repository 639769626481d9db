"""Starting and resuming: the first model, its fields, and changes to a stopped run."""
