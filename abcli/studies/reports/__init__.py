"""Tables and charts that are too long for the file of a study, or that several studies share."""
