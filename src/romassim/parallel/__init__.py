"""Work on joblib workers, or on a dask cluster."""
