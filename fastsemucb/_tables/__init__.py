"""Reading tables as people save them, and writing ones that are safe to open."""
