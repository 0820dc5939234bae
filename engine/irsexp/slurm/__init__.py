"""A launch as a Slurm job array.

`submitting` freezes the grid and queues the jobs. Each `job` runs its share into a shard of its own. When all have
ended, `joining` moves their rows into the run. `states` words what Slurm says of them. Only `queue` calls Slurm.
"""
