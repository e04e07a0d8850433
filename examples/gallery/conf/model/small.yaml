_target_: deblur_torch.training.PairTrainee
network: {_target_: plot_8_own_network.SmallNetwork, width: 16}
loss: {_target_: torch.nn.L1Loss}
optimiser: {_target_: torch.optim.Adam, _partial_: true}
schedule: {_target_: torch.optim.lr_scheduler.CosineAnnealingLR, _partial_: true, T_max: "${model.steps}"}
learning_rate: 1.0e-2
steps: 200
batch: 4
patch: 48
simulator: {scene: photo, blur: loops, camera: laboratory, trail: [4, 8]}
