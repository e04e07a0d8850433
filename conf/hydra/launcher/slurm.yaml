# A GPU array job, one element for each job of the sweep. See docs/cluster.md.
defaults:
  - submitit_slurm

gpus_per_node: 1     # gres=gpu:1 on the command line takes its place
cpus_per_task: 2
mem_gb: 16           # the read-ahead and a 100 MP photo; a cluster's default can be 1 GB a core
timeout_min: 120
max_num_timeout: 20  # a job that runs out of time is requeued, and goes on where it stopped
additional_parameters:
  requeue: true
setup:
  # In Slurm 22.05 and 23.02, srun does not inherit the job's cores.
  - if [ -n "$SLURM_CPUS_PER_TASK" ]; then export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK; fi
