"""Stock software, each piece on a private server, configured from `../files`."""
