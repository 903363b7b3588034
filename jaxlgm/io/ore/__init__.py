"""Reads the trades and the market quotes of the Open Source Risk Engine (ORE)."""
