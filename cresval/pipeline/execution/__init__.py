"""How steps are run: threads or Dask, the scratch folder, the machine's limits."""
