# A run that was killed goes on from where it was.
rerun-incomplete: true
scheduler: greedy
