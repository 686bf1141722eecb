"""`python -m abcli`."""

from abcli.cli.main import main

main(prog_name="abcli")
