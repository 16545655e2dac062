"""How each column was recorded, and a second pass over the rows that keeps what a correction needs."""
