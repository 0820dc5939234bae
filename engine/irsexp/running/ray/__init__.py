"""Workers on Ray: a private one on this machine, or somebody's cluster.

The launch's own process never imports Ray. Ray takes over signals and standard output, keeps the first token that it
reads, and ends its process when the head dies. So it lives in a child process, the relay, which does as it is asked.

The launch imports `pool` and `session`. Only the relay imports `relay`, `private_names` and `remote`.
"""
