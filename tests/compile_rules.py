"""Compiles the rules for days that are not plain, so that no test worker waits for that."""

import levpanel

from archives import new_york

if __name__ == "__main__":
    levpanel.build_panel(new_york(), calendar="XNYS")
