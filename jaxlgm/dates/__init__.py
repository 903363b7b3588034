"""Calendars, day counts, schedules and index conventions, in NumPy. Private: the public names are in `jaxlgm`."""
