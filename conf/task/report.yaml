run: deblur_torch.tasks.report.run
metric: null    # the column of results.csv whose mean is plotted and whose test is shown; null is each table's first
against: null   # the setting to plot it against; null is each number that differs between the runs
baseline: null  # the label of the row that the others are tested against; null is the first row
seeds: [seed]   # runs that differ only in these settings share a row, as mean ± deviation
cases: 3        # the cases that get a figure: their names, or how many to take evenly from the set
crop: null      # [x, y, width, height] in every figure; null is the most detailed square of each case
