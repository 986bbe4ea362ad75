"""What the commands share: options, messages, progress and tables of text."""
