"""What traces pass through on their way to the slices and back. A new transform is a file and a line in `order.py`."""
