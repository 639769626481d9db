"""From the tables of a case to the mesh, the flow, its scalars and its steps."""
