"""Reads the trades of the Open Source Risk Engine (ORE)."""
