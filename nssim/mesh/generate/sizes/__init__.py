"""The wanted width of cells throughout a domain."""
