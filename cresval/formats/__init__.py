"""Reading and writing event files and histogram files."""
