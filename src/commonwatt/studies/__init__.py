"""Many cases from one file: planned, run on cores or a cluster, stored and summed up."""
