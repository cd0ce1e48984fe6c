"""What a stage is: the decorator, settings, selection, and the dask scan."""
