"""Threads, BLAS limits, jobs, Dask and progress bars."""
