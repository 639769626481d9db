"""Tools for every other package: arrays, messages, signals, text, compiling and threads."""
