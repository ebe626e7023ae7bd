"""Stage 1: from a file, a stream or a workbook to UTF-8 text."""
