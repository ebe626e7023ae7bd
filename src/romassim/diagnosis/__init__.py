"""What a case lacks, when its model misses the readings. docs/how-to/diagnose.md lists what is tried.

The `evidence` is a finished run. `suspects/` lists all that might explain its misfit, `linear_screening` ranks them at
once, and `confirmation` refits the leaders. `inquiry` goes from one cause to the next, and `causes` is the result.
"""
