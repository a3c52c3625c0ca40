"""What every layer uses: errors, paths, atomic files, messages and digests of the code."""
