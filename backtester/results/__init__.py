"""What a run leaves behind: its tables, their metrics, and the folder that they are saved in."""
