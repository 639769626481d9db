"""The messages of a run: its progress, its summary, its warnings and the reason for a failure."""
