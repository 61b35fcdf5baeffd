"""Where ticks come from: history, files, standard input and the simulated market."""
