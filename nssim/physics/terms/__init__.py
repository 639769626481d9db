"""The terms of the discrete equations. `Equations` lists them."""
