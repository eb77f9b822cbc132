"""The calendar work: from the terms of a trade to one timeline. Nothing here knows torch."""
