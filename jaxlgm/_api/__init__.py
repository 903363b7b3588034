"""The functions that take deals and a market, and return tables."""
