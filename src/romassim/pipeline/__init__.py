"""The offline build, the forecast-analysis loop and twin experiments."""
