"""What `irsexp check` learns about a grid from a few draws, before it is launched."""
