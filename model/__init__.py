"""Case, plan, money, time series and run folder: frozen, validated, read and written here."""
