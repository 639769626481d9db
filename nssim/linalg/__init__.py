"""Factorisations of a matrix that is given cell by cell, behind one interface."""
