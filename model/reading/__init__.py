"""Files as people save them: tables, time series and grids."""
