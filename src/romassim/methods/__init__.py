"""Estimators, one family a folder, beside the algebra that they share. A method knows no mesh, file or plot."""
