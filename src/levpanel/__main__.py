"""`python -m levpanel`. Like the `levpanel` command, it imports nothing from the current folder."""

import sys

if __name__ == "__main__":
    # -m puts the current folder first on the path. It stays if levpanel is installed there.
    if not sys.flags.safe_path and __file__ != f"{sys.path[0]}/levpanel/__main__.py":
        del sys.path[0]

    from levpanel.cli.main import main

    main()
