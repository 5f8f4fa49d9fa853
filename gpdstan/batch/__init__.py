"""Forecast many series, on local processes or on Dask."""
