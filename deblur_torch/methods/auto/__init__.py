"""The default method: a pool of candidates, and the stages that improve on its best."""
