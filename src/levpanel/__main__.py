"""`python -m levpanel`, which like the `levpanel` command imports nothing of the user's."""

import sys

if __name__ == "__main__":
    if not sys.flags.safe_path and sys.path[0] != __file__.rpartition("/levpanel/")[0]:
        del sys.path[0]  # -m has put the current folder there

    from levpanel.cli.main import main

    main()
