"""Numbers from other programs' files. Every value is read, or the file is refused and the line is named."""
