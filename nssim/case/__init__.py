"""The description of a case: its schema, its TOML files, and its expressions and data tables."""
