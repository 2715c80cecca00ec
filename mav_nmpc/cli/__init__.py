"""The `mav-nmpc` command: a module for each of its verbs."""
