"""The Prefect flows: the only place that knows Prefect or Dask."""

import os

# Prefect reads this when it is imported, which is after this line.
os.environ.setdefault("DO_NOT_TRACK", "1")
