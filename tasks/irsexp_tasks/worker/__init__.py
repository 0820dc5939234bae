"""What runs in a worker process: batches of trials, their time limits, and its signals."""
