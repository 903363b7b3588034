"""Schedules, coupons, fixings and exercise rights, resolved to dates and valued on today's curves.

This package is private: the public names are in `jaxlgm`.
"""
