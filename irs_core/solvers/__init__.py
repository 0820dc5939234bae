"""The solvers. Each declares a `Solver` record in its own file or folder, and `registry` lists the records."""
