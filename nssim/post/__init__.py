"""Results: opening, sampling, plots and export."""
