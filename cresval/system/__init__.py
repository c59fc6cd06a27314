"""The machine and the process: files, threads, memory and progress."""
