"""The online stage: the forecast-analysis loop, and the tracker that feeds it readings."""
