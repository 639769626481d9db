"""Kinds of cases that are drawn at random, and whose answers are known without nssim."""
