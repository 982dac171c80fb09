"""SEG-2 records, which are read as if they were SEG-Y."""
