"""The manual. Its pages are Markdown, and `tools` keeps them true."""
