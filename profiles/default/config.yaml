# Every job runs in Snakemake's own process. So the libraries are imported once, and all studies
# share one Dask cluster.
force-use-threads: true
# The jobs lock the output folder themselves, in a way that a killed run cannot leave behind.
nolock: true
rerun-incomplete: true
# Every file is written whole or not at all, so a failed job leaves nothing to delete.
keep-incomplete: true
# The rules also compare content, which covers changes of code and of settings.
rerun-triggers: [mtime]
scheduler: greedy
