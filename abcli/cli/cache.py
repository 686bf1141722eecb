"""`abcli cache`."""

import click

from abcli.errors import RunError


@click.command()
@click.option("--clear", is_flag=True, help="Remove it. Other files in the folder stay.")
def cache(clear: bool) -> None:
    """Show or clear the compiled code that abcli keeps."""
    from abcli.cli import display
    from abcli.jit import housekeeping
    from abcli.jit.cache import cache_root
    from abcli.outputs.text import printable

    files, root = housekeeping.kept(), printable(str(cache_root()))
    size = f"{sum(file.size for file in files) / 1e6:.1f} MB in {len(files):,} file"
    size += "s" * (len(files) != 1)
    if not clear:
        limit = f"{housekeeping.LIMIT_BYTES / 1e6:g} MB"
        display.emit(f"folder: {root}\nsize: {size}\nlimit: {limit}\n")
    elif faults := housekeeping.remove(files):
        raise RunError(
            f"cannot remove {faults[0].filename}: {faults[0].strerror}. {len(faults):,} of "
            f"{len(files):,} files stay. Check the folder's permissions."
        )
    else:
        display.remark("", f"Removed {size} from {root}", "")
