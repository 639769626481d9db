"""Many runs of one case: parameter studies on Dask, and the search for an onset of instability."""
