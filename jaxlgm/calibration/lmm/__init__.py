"""Calibrating the market models."""
