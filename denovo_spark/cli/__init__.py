"""The command line: arguments, settings, the output folder, progress and errors."""
