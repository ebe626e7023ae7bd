"""Ordinary cycles of the ETKF on a small linear heat model, made ahead of the stages in compiled code."""
