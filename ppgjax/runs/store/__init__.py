"""Run folders and shared models on disk, and how those of earlier releases are upgraded."""
