"""What a run prints: its progress, its summary, its warnings and the reason for a failure."""
