"""One module for each command. Heavy imports go inside its function, so that --help is quick."""
