"""What a run keeps on disk, so that it can resume and others can see how far it is."""
