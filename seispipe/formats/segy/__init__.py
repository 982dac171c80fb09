"""SEG-Y and Seismic Unix files: reading, importing onto a grid, and exporting."""
