"""The speed tricks: compiling, caching, threads, and exp and log in vector instructions."""
