"""The methods, one file or folder each, named as in `task.name`. Each ends by declaring its `METHOD`."""
