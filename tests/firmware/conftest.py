# These are programs for MicroPython, run by the tests and never imported by them.
collect_ignore = ["simulated"]
