"""Reading and checking the settings `halo` and `halos`."""
