"""The exact boundary of a domain: outlines and holes, as lines and smooth curves."""
