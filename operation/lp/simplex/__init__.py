"""A compiled dual simplex method for schedules, whose every answer is proven before it is used."""
