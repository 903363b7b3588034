"""The engine for options whose exercises are fixed flows, under LGM: a few programs serve deals of any length."""
