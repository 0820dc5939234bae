"""All that the engine knows of radio. The rest of it knows tasks, keys and metrics."""
