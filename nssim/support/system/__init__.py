"""The machine and the process: memory, threads, MPI ranks and signals."""
