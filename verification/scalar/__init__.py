"""Is every number of `statistics` right or flagged, on generated scalar equations?"""
