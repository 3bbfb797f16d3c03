"""The page of `opioidsim explore`. It needs the extra `[web]`."""
