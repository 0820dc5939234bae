"""The trial of a network with a surface, as a task."""
