# Any table of cases. See docs/reference/benchmarks.md for its columns.
_target_: deblur_torch.evaluation.datasets.table_cases
name: table     # levin or sun puts that set's published figures in the report
path: null
