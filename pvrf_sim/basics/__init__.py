"""What every layer needs: errors, seeds, parameter checks, encoding and compilation."""
