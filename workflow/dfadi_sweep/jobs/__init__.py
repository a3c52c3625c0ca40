"""What one invocation is to do: its studies, its output folder and its cluster."""
