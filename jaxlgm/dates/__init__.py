"""Calendars, day counts, schedules and index conventions, in NumPy.

This package is private: the public names are in `jaxlgm`.
"""
