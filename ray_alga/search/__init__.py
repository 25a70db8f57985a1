"""The search, as plain state behind ask and tell. It knows nothing of Ray or files."""
