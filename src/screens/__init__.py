"""From the text of a pane to what its agent is doing."""
