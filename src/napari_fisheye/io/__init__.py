"""One module per file format: pixels and metadata."""
