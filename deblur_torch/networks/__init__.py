"""The layers of the learned estimator, the judge and the learned solver."""
