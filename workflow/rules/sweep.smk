rule sweep:
    """Compute the cases that a study's store lacks, on the cluster that all studies share."""
    input:
        targets.rerun_if_stale("sweep"),
        study=targets.study_files,
    output:
        receipt=f"{OUT}/.dfadi/receipts/sweep/{{study}}.json",
    log:
        f"{OUT}/logs/sweep/{{study}}.log",
    threads: targets.sweep_threads
    priority: 1
    localrule: True
    run:
        with targets.step("sweep", wildcards, log) as job:
            work.sweep(job, wildcards.study, output.receipt)


# Snakemake deletes the outputs of a command before it runs and after it fails, and the finished
# cases would go with them. So the store is the output of a rule that has no command.
rule store:
    """A study's store, up to date."""
    input:
        f"{OUT}/.dfadi/receipts/sweep/{{study}}.json",
    output:
        directory(f"{OUT}/{{study}}.zarr"),
