"""From labelled picks to a place, with its error."""
