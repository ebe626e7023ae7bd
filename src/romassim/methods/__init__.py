"""Estimators, one family a file. A method knows no mesh, file or plot."""
