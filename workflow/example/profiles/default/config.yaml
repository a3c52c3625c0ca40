# Without this, each of dfadi's jobs has a process of its own, and each study its own cluster.
force-use-threads: true
