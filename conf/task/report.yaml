run: deblur_torch.tasks.report.run
metric: null    # the column of results.csv whose mean is plotted; null is the error ratio
against: null   # the setting to plot it against; null is each number that differs between the runs
