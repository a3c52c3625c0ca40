# The stages lock the output folder themselves, in a way that a killed run cannot leave behind.
nolock: true
rerun-incomplete: true
# Whether the sweep must run is decided from content, and shows in the name of its receipt.
rerun-triggers: [mtime]
show-failed-logs: true
