"""Plain worker processes on this machine: the default, since they start far sooner than Ray."""
