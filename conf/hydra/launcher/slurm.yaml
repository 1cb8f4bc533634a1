# One Slurm array task for each job. Needs the slurm extra.
defaults:
  - submitit_slurm

partition: null # your cluster's default
timeout_min: 30
cpus_per_task: 2
mem_gb: 4
array_parallelism: 64
