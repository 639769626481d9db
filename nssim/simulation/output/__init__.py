"""Writing fields.nc and history.nc while a run goes on."""
