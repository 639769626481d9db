"""Running cases: checks, the driver, schedules, diagnostics and studies."""
