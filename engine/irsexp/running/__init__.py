"""From a grid to stored rows: scheduling, workers, progress and stopping."""
