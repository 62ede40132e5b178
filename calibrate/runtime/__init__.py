"""What every job needs: cores, safe writing and progress."""
