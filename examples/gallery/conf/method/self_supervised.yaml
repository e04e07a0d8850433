_target_: plot_7_own_method.SelfSupervised
kernel_size: ${kernel_size}
seed: ${seed}
width: 16
steps: 150
prior_weight: 2.0e-3
