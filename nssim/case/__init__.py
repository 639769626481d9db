"""What the user asked for: the schema of a case, its expressions, and reading TOML."""
