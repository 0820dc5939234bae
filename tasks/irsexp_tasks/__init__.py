"""What a worker runs: a point and trial numbers in, result rows out. Internal to irsexp."""
