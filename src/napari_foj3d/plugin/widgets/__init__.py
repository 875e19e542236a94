"""One file for each widget, with its layout and its bindings and no decisions."""
