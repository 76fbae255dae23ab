"""Options, worlds, the engine, and runs with their files."""
