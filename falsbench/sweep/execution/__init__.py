"""Where runs happen: worker processes on this machine or on a cluster."""
