_target_: log_prior.LogPriorStep
weight: 5.0e-4
scale: 0.01
