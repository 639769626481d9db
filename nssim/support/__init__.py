"""What every other package builds on: arrays, messages, signals, text, compiling and threads."""
