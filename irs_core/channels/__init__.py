"""Where a problem's channels come from: a scenario's random model, files, or a user's generator."""
