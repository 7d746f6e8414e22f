"""One module for each command. Each imports the simulator only when it runs, so help is quick."""
