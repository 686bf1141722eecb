"""Is every number of `statistics` right or flagged, on systems and equations as on paper?"""
