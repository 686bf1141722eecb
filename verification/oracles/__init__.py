"""True answers. Nothing here imports abcli, so they cannot share its faults."""
