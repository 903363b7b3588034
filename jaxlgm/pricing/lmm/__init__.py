"""Bermudans by simulation of a market model."""
