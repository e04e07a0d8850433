"""What the command does. A task is `run(cfg, output, device)`, named in conf/task."""
