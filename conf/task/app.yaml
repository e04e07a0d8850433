run: deblur_torch.tasks.app.task.run
check: deblur_torch.tasks.app.task.check
port: 7860            # on 127.0.0.1; 0 takes any free one
max_megabytes: 200    # of an upload
max_megapixels: 100   # a browser shows no larger picture with ease
max_tabs: 8           # a further one closes the tab that has been idle longest
