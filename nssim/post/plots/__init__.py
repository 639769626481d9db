"""Pictures of meshes, flows and histories, drawn with matplotlib and without a window."""
