"""What models and methods share. Imports nothing else of romassim."""
