"""Layers of thin cells along walls."""
