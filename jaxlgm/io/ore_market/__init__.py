"""Converts the market quotes of the Open Source Risk Engine (ORE) to a market file."""
