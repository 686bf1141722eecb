"""abcli beside its peers and its own limits. Run with `make bench`."""
